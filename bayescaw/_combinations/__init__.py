"""Models that are made of other models: `Pool` and `Factors`."""
