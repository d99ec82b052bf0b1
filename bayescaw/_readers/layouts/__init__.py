"""Work out how a table or an array holds its matrices."""
