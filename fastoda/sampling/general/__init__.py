"""The sampler for any likelihood and any terms."""
