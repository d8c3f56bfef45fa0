"""The search for predictors that explain y only together, and the jump between modes."""
