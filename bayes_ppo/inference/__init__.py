"""The optimiser, NUTS, the variances and the record of a fit. They serve any model family."""
