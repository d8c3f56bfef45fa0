"""The result of Cox regression: its baseline hazard, its curves and its concordance."""
