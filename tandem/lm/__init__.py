"""Language models over a lexicon's words: n-grams and causal neural models."""
