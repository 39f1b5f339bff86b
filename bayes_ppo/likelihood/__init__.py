"""The four-cell likelihood that every parametric estimator calls."""
