"""Pronunciations: from dictionaries, from spelling, and by G2P."""
