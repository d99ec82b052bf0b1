"""Model comparison: information criteria, backtests and studies."""
