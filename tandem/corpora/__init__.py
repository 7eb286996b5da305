"""Readers of corpora, which give Lhotse cuts."""
