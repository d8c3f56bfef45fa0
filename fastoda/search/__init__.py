"""The search for modes that no single move reaches, and the audit of a run against it."""
