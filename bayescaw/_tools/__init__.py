"""General tools that know nothing of covariances: arguments, errors, limits, files, processes."""
