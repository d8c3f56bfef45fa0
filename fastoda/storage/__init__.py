"""What fastoda writes to disk. docs/formats.md is the specification."""
