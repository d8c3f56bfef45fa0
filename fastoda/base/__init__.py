"""What every layer uses: errors and warnings, checks of arguments, and the version."""
