"""What a chain records, and the Monte Carlo errors that follow from it."""
