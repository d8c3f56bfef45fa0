"""What asv runs. It imports every module here, in an environment with only the package's needs."""
