"""The fits of several imputations, as one result."""
