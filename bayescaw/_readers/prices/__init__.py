"""From prices to realized covariances."""
