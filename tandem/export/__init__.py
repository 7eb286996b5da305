"""Writers of features, lattices and timed words for other tools."""
