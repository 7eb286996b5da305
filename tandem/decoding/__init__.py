"""From lattices to words: rescoring, tuning and confidences, for runs and exported models alike."""
