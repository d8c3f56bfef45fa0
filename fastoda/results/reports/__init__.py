"""What a paper reports: effects, a selection, contrasts, checks of fit, and pooled fits."""
