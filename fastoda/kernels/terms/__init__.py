"""The sampler for terms and heredity, under any likelihood.

It keeps only the present model's Cholesky factor, and weighs a term by adding its rows. So a move
costs the same however many terms there are.
"""
