"""Weighted transducers: composition, determinisation and minimisation."""
