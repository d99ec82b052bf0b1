"""Maximum likelihood, NUTS, results and their files."""
