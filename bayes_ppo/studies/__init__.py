"""Synthetic surveys, the bias theorems and the paper's Monte Carlo study."""
