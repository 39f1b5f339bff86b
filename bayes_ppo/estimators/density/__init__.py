"""The parameters θ, their priors, and the log density that is maximised or sampled."""
