"""Model families: from a specification to a likelihood and a PyMC model."""
