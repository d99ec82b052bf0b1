"""From files, tables and prices to a `RealizedCov`."""
