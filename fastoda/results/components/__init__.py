"""What a fit keeps of a variance component, and its part in predictions."""
