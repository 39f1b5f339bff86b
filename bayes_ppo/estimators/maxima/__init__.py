"""The MLE and the MAP: the search for maxima, and the covariance at the best one."""
