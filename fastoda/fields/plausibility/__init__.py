"""Warnings of observations that cannot be in the training field's units, or on its baseline."""
