"""The frames of many utterances: on disk, at another rate, and as a network's examples."""
