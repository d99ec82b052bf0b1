"""The container `RealizedCov`: its days, assets and gaps, and joining newer days to it."""
