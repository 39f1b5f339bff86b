"""The likelihood as a PyTensor Op, PyMC distributions and a PyMC model."""
