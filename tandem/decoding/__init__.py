"""From frames to words, for runs and exported models alike.

    language_options   which language model goes into the graph, and which rescore
    lattices           the search, and its lattices on disk
    passes             a larger n-gram model, a cache of the speaker's words, and a neural model, in that order
    words              a path's words, with their times and posteriors
    tuner              the weights that give the fewest errors on dev
    hypotheses         what was recognised in a set

A step of a run only stores what these give.
"""
