"""MLE, MAP, NUTS and the semiparametric estimators. Each turns a `Setup` into `Estimates`."""
