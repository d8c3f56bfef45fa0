"""The sampler for likelihoods other than the normal."""
