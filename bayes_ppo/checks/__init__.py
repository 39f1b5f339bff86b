"""Does the model fit, and which of its conclusions rest on assumptions?"""
