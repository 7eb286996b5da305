"""Training loops, and the Lightning data modules that feed networks."""
