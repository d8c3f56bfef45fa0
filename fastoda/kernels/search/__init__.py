"""The search for predictors that explain y only together."""
