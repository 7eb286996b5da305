"""Finding where a long transcript and its speech surely agree.

The speech is recognised with the transcript's own bigrams. Where several words in a row are heard as they are written,
and in the order of the other such runs, the boundaries between them are anchors.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tandem.fst.graph import Graph
from tandem.hmm.compiler import decoding_graph, phone_graph
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import NO_WORD, UNKNOWN, Lexicon
from tandem.lm.language_model import SENTENCE_END, LanguageModel

BACK_OFF_PROBABILITY = 0.1  # of a word that does not follow the last one anywhere in the text
SEED_LENGTHS = range(3, 13)  # in words; a small vocabulary needs the longer ones
DISTINCT_SHARE = 0.8  # of a text's n-grams must differ for them to serve as seeds
MOST_OCCURRENCES = 8  # a seed that the text has more often says too little
MARGIN_WORDS = 2  # of a run lie before an anchor, and a whole seed follows it


class TextModel:
    """A recogniser's graph for one transcript's words and bigrams, in which speech may start and end anywhere.

    Args:
        words: The transcript, as the lexicon's numbers. At least one must be known.
        lexicon: Pronounces them.
        hmm: Into whose states the phones are expanded.
    """

    def __init__(self, words: Sequence[int], lexicon: Lexicon, hmm: Hmm) -> None:
        used = sorted({NO_WORD, UNKNOWN, *words})
        self.text: list[int] = np.searchsorted(used, words).tolist()
        """The transcript, as the graph's word numbers."""
        own_lexicon = Lexicon(
            words=lexicon.decode(used),
            phones=lexicon.phones,
            pronunciations=[lexicon.pronunciations[word] for word in used],
            silence_probability=lexicon.silence_probability,
        )
        self.graph: Graph = decoding_graph(phone_graph(own_lexicon, _bigrams(self.text)), hmm)


def _bigrams(text: Sequence[int]) -> LanguageModel:
    """Each word's number is also its node, and node 0 is the empty history."""
    unigrams = Counter(word for word in text if word != UNKNOWN)
    bigrams = Counter(pair for pair in pairwise(text) if UNKNOWN not in pair)
    rows = [(0, SENTENCE_END, 1.0)]
    rows += [(0, word, count / len(text)) for word, count in unigrams.items()]
    rows += [(last, word, count / unigrams[last]) for (last, word), count in bigrams.items()]
    source, word, probability = map(np.array, zip(*rows))
    shorter = np.append(-1, np.zeros(max(text), int))
    return LanguageModel.from_arcs(
        source=source,
        target=word,
        word=word,
        score=np.log(probability),
        shorter=shorter,
        back_off=np.where(shorter < 0, 0.0, math.log(BACK_OFF_PROBABILITY)),
    )


def anchors(heard: Sequence[int], text: Sequence[int]) -> list[tuple[int, int]]:
    """Pairs of an index into ``heard`` and one into ``text`` at which the same word surely starts. Both rise."""
    length = next((n for n in SEED_LENGTHS if len(set(_ngrams(text, n))) >= DISTINCT_SHARE * (len(text) - n)), None)
    length = length or SEED_LENGTHS[-1]
    places = defaultdict(list)
    for position, ngram in enumerate(_ngrams(text, length)):
        places[ngram].append(position)
    seeds = [
        (index, position)
        for index, ngram in enumerate(_ngrams(heard, length))
        if len(places.get(ngram, ())) <= MOST_OCCURRENCES
        for position in places.get(ngram, ())
    ]
    chain = longest_chain(seeds)
    return [
        (index, position)
        for earlier, (index, position) in zip(chain, chain[MARGIN_WORDS:])
        if earlier == (index - MARGIN_WORDS, position - MARGIN_WORDS)
    ]


def longest_chain(pairs: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """The most ``pairs`` in which both numbers rise, by patience sorting."""
    ordered = sorted(pairs, key=lambda pair: (pair[0], -pair[1]))
    least_ends: list[int] = []  # of the chains of each length
    last_links: list[int] = []
    previous = []
    for link, (_, second) in enumerate(ordered):
        length = bisect_left(least_ends, second)
        previous.append(last_links[length - 1] if length else -1)
        least_ends[length : length + 1] = [second]
        last_links[length : length + 1] = [link]
    chain = []
    link = last_links[-1] if last_links else -1
    while link >= 0:
        chain.append(ordered[link])
        link = previous[link]
    return chain[::-1]


def _ngrams(words: Sequence[int], length: int) -> list[tuple[int, ...]]:
    return list(zip(*(words[shift:] for shift in range(length))))
