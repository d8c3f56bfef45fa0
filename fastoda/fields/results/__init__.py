"""What a field reconstruction offers."""
