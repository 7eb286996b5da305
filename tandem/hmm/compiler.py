"""Search graphs: one transcript for alignment, or a whole language model for decoding.

In Kaldi's terms::

    phone_graph       LG   = min(det(L o G))
    decoding_graph    HCLG = add_self_loops(min(det(H o C o LG)))      ``expand_phones`` applies H and C at once
    transcript_graph  the same expansion of one transcript's pronunciations, not determinised
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from tandem.errors import TandemError
from tandem.fst.composition import compose
from tandem.fst.determinisation import determinise
from tandem.fst.graph import Graph
from tandem.fst.minimisation import minimise
from tandem.hmm.expansion import FIRST_MARKER, add_self_loops, expand_phones
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import (
    GARBAGE,
    POSITIONS,
    SILENCE,
    UNKNOWN,
    WORD_END,
    WORD_START,
    Lexicon,
    positioned,
    variant_name,
)
from tandem.lm.language_model import LanguageModel

PAUSE = 1 + SILENCE * POSITIONS  # the label of the silence phone in L
BACK_OFF = FIRST_MARKER + 1  # Kaldi's #0; the disambiguation symbols of homophones follow it
BETWEEN_WORDS = 1  # the node of L from which words start
BEFORE_PAUSE = BETWEEN_WORDS + 1  # where a word ends if a pause follows
INSIDE_WORD = 4  # the node of L between the pieces of a word
COPY_UP_TO = 3  # arcs; beyond that, sharing a node costs the search less than copying it
LEAST_PROBABILITY = 1e-3  # of a variant or a pause: files round the smallest to 0

Arcs = list[tuple[int, int, int, int, float]]
"""Source, target, label, word and score."""


def transcript_graph(words: Sequence[int], lexicon: Lexicon, hmm: Hmm) -> Graph:
    """All ways to say ``words``: any variants, with optional silence around each word."""
    return _expanded_transcript(transcript_arcs(words, lexicon), len(words), hmm)


def open_transcript_graph(words: Sequence[int], lexicon: Lexicon, hmm: Hmm, filler: int, cost: float) -> Graph:
    """As ``transcript_graph``, with any number of garbage words before and after the text.

    Args:
        words: The transcript, as the lexicon's numbers.
        lexicon: The lexicon that gives the words' pronunciations.
        hmm: Into whose states the phones are expanded.
        filler: The word number that the garbage words get.
        cost: By how much each of them lowers the score, in nats.
    """
    arcs = transcript_arcs(words, lexicon)
    (garbage,) = positioned([GARBAGE])
    for node in {1, 2 * len(words) + 1}:
        arcs += [(node, node, garbage, filler, -cost), (node, node + 1, garbage, filler, -cost)]
    return _expanded_transcript(arcs, len(words), hmm)


def phone_loop_graph(hmm: Hmm) -> Graph:
    """Any sequence of the phones of ``hmm``, each as likely as the others. It has no words.

    Each phone has the states that it has inside a word. So where the tree has others for a word's edges, a transcript
    can score above this loop.
    """
    phones = [phone for phone in range(len(hmm.phones)) if phone != GARBAGE]
    arcs = [(0, 0, 1 + phone * POSITIONS, 0, -math.log(len(phones))) for phone in phones]
    return decoding_graph(Graph.from_arcs(arcs, {0: 0.0}), hmm)


def phone_graph(lexicon: Lexicon, language_model: LanguageModel) -> Graph:
    """LG: the lexicon composed with the language model, determinised and minimised. It serves every tree."""
    composed = compose(lexicon_graph(lexicon), language_model.graph(BACK_OFF))
    if not composed.word.any():
        raise TandemError(
            "The language model allows no sentence made of the lexicon's words. "
            "Check that data.lm and data.lexicon spell words alike, and that the model has </s>."
        )
    return minimise(determinise(composed))


def decoding_graph(phones: Graph, hmm: Hmm) -> Graph:
    """HCLG: a ``phone_graph`` expanded into the states of ``hmm``, determinised and minimised."""
    return add_self_loops(minimise(determinise(expand_phones(phones, hmm))), hmm, COPY_UP_TO)


def lexicon_graph(lexicon: Lexicon) -> Graph:
    """L, from phones to words, with optional silence and disambiguation symbols.

    The pieces of a word meet in ``INSIDE_WORD``, where there is no pause and no path can end.
    """
    variants = [
        (word, variant) for word in range(UNKNOWN + 1, len(lexicon.words)) for variant in lexicon.pronunciations[word]
    ]
    positions = lexicon.positions
    all_labels = _disambiguated([positioned(variant, positions[word]) for word, variant in variants])
    probabilities = lexicon.probabilities or {}
    # Where words care whether a pause came before them, it leads to node 3, from which they start too.
    after_pause = 3 if any(len(values) > 1 for values in probabilities.values()) else BETWEEN_WORDS
    boundaries = dict.fromkeys((BETWEEN_WORDS, after_pause), 0.0)
    arcs: Arcs = [(BEFORE_PAUSE, after_pause, PAUSE, 0, 0.0)]
    arcs += [(node, node, BACK_OFF, BACK_OFF, 0.0) for node in (*boundaries, INSIDE_WORD)]
    _spell(arcs, {0: 0.0}, BETWEEN_WORDS, [0], 0, 0, lexicon.silence_probability)
    num_nodes = INSIDE_WORD + 1
    defaults = [1.0, lexicon.silence_probability, 1.0, 1.0]  # of the four numbers in ``Probabilities``
    for (word, variant), labels in zip(variants, all_labels):
        sources = boundaries
        probability = 1.0
        pause_probability = lexicon.silence_probability
        if probabilities:
            name = variant_name(lexicon.words[word], (lexicon.phones[phone] for phone in variant))
            given = probabilities.get(name, [])
            values = [*given, *defaults[len(given) :]]
            probability, pause_probability, if_pause, if_none = (max(value, LEAST_PROBABILITY) for value in values)
            sources = {after_pause: math.log(probability * if_pause), BETWEEN_WORDS: math.log(probability * if_none)}
            pause_probability = min(pause_probability, 1 - LEAST_PROBABILITY)
        if not positions[word] & WORD_START:
            sources = {INSIDE_WORD: math.log(probability)}
        if positions[word] & WORD_END:
            num_nodes = _spell(arcs, sources, BETWEEN_WORDS, labels, word, num_nodes, pause_probability)
        else:
            num_nodes = _spell(arcs, sources, INSIDE_WORD, labels, word, num_nodes, pause=None)
    return Graph.from_arcs(arcs, boundaries)


def _disambiguated(pronunciations: list[list[int]]) -> list[list[int]]:
    """The labels of each pronunciation, with a disambiguation symbol after those that equal or begin another's.

    Positions mark where words end, so among whole words only homophones get one.
    """
    ordered = sorted(map(tuple, pronunciations))
    ambiguous = {labels for labels, following in pairwise(ordered) if following[: len(labels)] == labels}
    seen: Counter[tuple[int, ...]] = Counter()
    results = []
    for labels in map(tuple, pronunciations):
        seen[labels] += 1
        results.append([*labels, BACK_OFF + seen[labels]] if labels in ambiguous else list(labels))
    return results


def transcript_arcs(words: Sequence[int], lexicon: Lexicon) -> Arcs:
    """The phones of ``words``. Node ``2 i + 1`` lies before word ``i``, and a pause leads there from the next node."""
    arcs: Arcs = []
    num_nodes = 2 * len(words) + 3
    pause = lexicon.silence_probability
    _spell(arcs, {0: 0.0}, 1, [0], 0, num_nodes, pause)
    for index, word in enumerate(words):
        before_word = 2 * index + 1
        for variant in lexicon.pronunciations[word]:
            num_nodes = _spell(arcs, {before_word: 0.0}, before_word + 2, positioned(variant), word, num_nodes, pause)
    arcs += [(node + 1, node, PAUSE, 0, 0.0) for node in range(1, 2 * len(words) + 2, 2)]
    return arcs


def _expanded_transcript(arcs: Arcs, num_words: int, hmm: Hmm) -> Graph:
    return add_self_loops(expand_phones(Graph.from_arcs(arcs, {2 * num_words + 1: 0.0}), hmm), hmm)


def _spell(
    arcs: Arcs,
    sources: dict[int, float],
    target: int,
    labels: list[int],
    word: int,
    num_nodes: int,
    pause: float | None,
) -> int:
    """Add one pronunciation, with new nodes from ``num_nodes`` on, and return the new number of nodes.

    It starts from each of ``sources`` with the score that is given there. It ends in ``target`` or, with the
    probability ``pause``, in ``target + 1``, from where a pause follows. With None, no pause can.
    """
    for label in labels[:-1]:
        for source, score in sources.items():
            arcs.append((source, num_nodes, label, word, score))
        sources = {num_nodes: 0.0}
        num_nodes += 1
        word = 0
    for source, score in sources.items():
        arcs.append((source, target, labels[-1], word, score + math.log1p(-(pause or 0))))
        if pause is not None:
            arcs.append((source, target + 1, labels[-1], word, score + math.log(pause)))
    return num_nodes
