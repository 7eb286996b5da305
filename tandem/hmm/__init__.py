"""HMMs: topology, state tying, and the graphs that are compiled from them."""
