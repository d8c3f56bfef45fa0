"""What a paper reports: effects, a selection, contrasts and checks of fit."""
