"""What follows from the step of any family: its scan graph, its filter and its paths."""
