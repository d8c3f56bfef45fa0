"""The sampler for any likelihood and any terms. docs/general_sampler.md has its ratios."""
