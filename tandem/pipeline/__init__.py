"""A run: its configuration, its steps in order, and its results."""
