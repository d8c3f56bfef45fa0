"""Field reconstruction, from reading the fields and observations to the results."""
