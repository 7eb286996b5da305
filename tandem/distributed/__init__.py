"""Running one job on several ranks."""
