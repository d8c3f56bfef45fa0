"""The sampler for likelihoods other than the normal.

A weighted linear model, whose slope is the likelihood's at the present fit, proposes each move by
the collapsed odds. The likelihood itself accepts or rejects it. There are no latent variables.
"""
