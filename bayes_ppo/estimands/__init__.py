"""Coefficients, rates, effects and predictions, written once for point fits and posteriors."""
