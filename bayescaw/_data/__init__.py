"""Realized covariances: the container, the readers and the example data."""
