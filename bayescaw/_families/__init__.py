"""The model families, and the long-run levels and the leverage that they can take."""
