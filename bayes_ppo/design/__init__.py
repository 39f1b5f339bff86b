"""Weights, clusters and strata, and the sampling error that follows from them."""
