"""The folder in which results are kept by content."""
