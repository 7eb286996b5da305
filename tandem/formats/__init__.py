"""Tandem's own archives, and the reading of users' text."""
