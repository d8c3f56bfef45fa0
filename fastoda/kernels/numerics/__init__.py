"""Linear algebra, elementary functions and random variates."""
