"""A likelihood with its priors as a PyMC model, and the public PyMC building blocks."""
