"""The sampler and the enumeration for terms and heredity."""
