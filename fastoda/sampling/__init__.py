"""The one driver, and the samplers that it runs."""
