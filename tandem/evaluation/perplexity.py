"""How well a language model predicts transcripts."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from tandem.lexicon.lexicon import WORD_END, Lexicon
from tandem.lexicon.pieces import PieceLexicon
from tandem.lm.language_model import SENTENCE_END, LanguageModel
from tandem.lm.whole_model import WholeModel, word_scores
from tandem.ngrams import NEVER


def perplexity(
    model: LanguageModel | WholeModel, lexicon: Lexicon, sentences: Iterable[Sequence[str]]
) -> dict[str, float | None]:
    """The ``perplexity`` over the known words and the sentence ends, and the percentage of ``unknown_words``.

    A word is unknown if the lexicon or the model lacks it. The word after it has no history. The perplexity is None if
    the model forbids a sentence, as a grammar may.

    With word pieces, the perplexity is still for each word. It covers the unknown words that pieces can write.
    """
    sentences = list(sentences)
    words = np.array([word for sentence in sentences for word in (*lexicon.divide(sentence), SENTENCE_END)], np.int64)
    known = np.isin(words, [SENTENCE_END, *model.vocabulary()])
    scores = word_scores(model.tables, words, known, model.root)[known]
    possible = len(scores) and scores.min() > NEVER / 2
    ends_word = np.array(lexicon.positions)[words] & WORD_END > 0
    unknown_count = int((~known).sum())
    if isinstance(lexicon, PieceLexicon):
        unknown_count = sum(not lexicon.knows(word) for sentence in sentences for word in sentence)
    word_count = sum(map(len, sentences))
    return {
        "perplexity": round(math.exp(-scores.sum() / ends_word[known].sum()), 1) if possible else None,
        "unknown_words": round(100 * unknown_count / max(word_count, 1), 2),
    }
