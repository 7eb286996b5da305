"""Composing a job with Hydra, and checking it as typed settings."""
