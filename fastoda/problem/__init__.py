"""A regression's design, terms and priors, as plain arrays."""
