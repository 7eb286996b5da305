"""Fitting a trained system to a speaker. Nothing here needs Lightning."""
