"""Proxy records, calibrated against a training field."""
