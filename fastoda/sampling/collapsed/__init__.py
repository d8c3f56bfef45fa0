"""The collapsed sampler: its chains, working set, blocks and estimates."""
