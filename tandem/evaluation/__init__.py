"""Error rates, their intervals, perplexity and the quality of confidences."""
