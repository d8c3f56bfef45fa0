"""Find what is likely a mistake in data: codes for gaps, identifiers, dates and stray spellings."""
