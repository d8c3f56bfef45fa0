"""The regression model as every sampler sees it."""
