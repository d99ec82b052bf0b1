"""The parts of a study: its file, its tasks, what it keeps, and its tables."""
