"""From the user's tables to a prepared design."""
