"""What distributions and families are made of: arrays, parameters, priors and settings."""
