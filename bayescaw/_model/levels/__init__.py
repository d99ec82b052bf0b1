"""Long-run levels, by which the matrices are standardised before the step sees them."""
