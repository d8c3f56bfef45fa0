"""The patterns and the local part of a field, learned from training periods."""
