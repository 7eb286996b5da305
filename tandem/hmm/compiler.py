"""Search graphs: one transcript for alignment, or a whole language model for decoding."""

import math
from collections import Counter
from collections.abc import Sequence

from tandem.errors import TandemError
from tandem.hmm.composition import compose
from tandem.hmm.determinisation import determinise
from tandem.hmm.expansion import FIRST_MARKER, add_self_loops, expand_phones
from tandem.hmm.graph import Graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.language_model import LanguageModel
from tandem.hmm.lexicon import GARBAGE, POSITIONS, SILENCE, UNKNOWN, Lexicon, positioned, variant_name
from tandem.hmm.minimisation import minimise

PAUSE = 1 + SILENCE * POSITIONS
BACK_OFF = FIRST_MARKER + 1
COPY_UP_TO = 3  # arcs; beyond that, sharing a node costs the search less than copying it
LEAST_PROBABILITY = 1e-3  # of a variant or a pause: files round the smallest to 0

Arcs = list[tuple[int, int, int, int, float]]


def transcript_graph(words: Sequence[int], lexicon: Lexicon, hmm: Hmm) -> Graph:
    """All ways to say ``words``: any variants, with optional silence around each word."""
    return _expanded_transcript(_transcript_arcs(words, lexicon), len(words), hmm)


def open_transcript_graph(words: Sequence[int], lexicon: Lexicon, hmm: Hmm, filler: int, cost: float) -> Graph:
    """As ``transcript_graph``, with any number of garbage words before and after the text.

    They have the word number ``filler``, and each lowers the score by ``cost``.
    """
    arcs = _transcript_arcs(words, lexicon)
    (garbage,) = positioned([GARBAGE])
    for node in {1, 2 * len(words) + 1}:
        arcs += [(node, node, garbage, filler, -cost), (node, node + 1, garbage, filler, -cost)]
    return _expanded_transcript(arcs, len(words), hmm)


def phone_loop_graph(hmm: Hmm) -> Graph:
    """Any sequence of the phones of ``hmm``, each as likely as the others. It has no words."""
    phones = [phone for phone in range(len(hmm.phones)) if phone != GARBAGE]
    arcs = [(0, 0, 1 + phone * POSITIONS, 0, -math.log(len(phones))) for phone in phones]
    return decoding_graph(Graph.from_arcs(arcs, {0: 0.0}), hmm)


def phone_graph(lexicon: Lexicon, language_model: LanguageModel) -> Graph:
    """The lexicon composed with the language model, determinised and minimised. It serves every tree."""
    variants = [
        (word, tuple(variant))
        for word in range(UNKNOWN + 1, len(lexicon.words))
        for variant in lexicon.pronunciations[word]
    ]
    homophones = Counter(variant for _, variant in variants)
    used: Counter[tuple[int, ...]] = Counter()
    probabilities = lexicon.probabilities or {}
    # Words start from node 1, and a pause leads there from node 2. Where words care whether a pause came before
    # them, it leads to node 3 instead, from which they start too.
    after_pause = 3 if any(len(values) > 1 for values in probabilities.values()) else 1
    boundaries = dict.fromkeys((1, after_pause), 0.0)
    arcs: Arcs = [(2, after_pause, PAUSE, 0, 0.0), *((node, node, BACK_OFF, BACK_OFF, 0.0) for node in boundaries)]
    _spell(arcs, {0: 0.0}, 1, [0], 0, 0, lexicon.silence_probability)
    size = 4
    usual = [1.0, lexicon.silence_probability, 1.0, 1.0]
    for word, variant in variants:
        used[variant] += 1
        # Positions mark where words end, so only homophones need a marker to tell them apart.
        marker = [BACK_OFF + used[variant]] if homophones[variant] > 1 else []
        sources = boundaries
        pause = lexicon.silence_probability
        if probabilities:
            name = variant_name(lexicon.words[word], (lexicon.phones[phone] for phone in variant))
            given = probabilities.get(name, [])
            values = [*given, *usual[len(given) :]]
            chance, pause, if_pause, if_none = (max(value, LEAST_PROBABILITY) for value in values)
            sources = {after_pause: math.log(chance * if_pause), 1: math.log(chance * if_none)}
            pause = min(pause, 1 - LEAST_PROBABILITY)
        size = _spell(arcs, sources, 1, positioned(variant) + marker, word, size, pause)
    composed = compose(Graph.from_arcs(arcs, boundaries), language_model.graph(BACK_OFF))
    if not composed.word.any():
        raise TandemError(
            "The language model allows no sentence made of the lexicon's words. "
            "Check that data.lm and data.lexicon spell words alike, and that the model has </s>."
        )
    return minimise(determinise(composed))


def decoding_graph(phones: Graph, hmm: Hmm) -> Graph:
    """Expand a ``phone_graph`` into the states of ``hmm``, determinised and minimised."""
    return add_self_loops(minimise(determinise(expand_phones(phones, hmm))), hmm, COPY_UP_TO)


def _transcript_arcs(words: Sequence[int], lexicon: Lexicon) -> Arcs:
    arcs: Arcs = []
    size = 2 * len(words) + 3  # node 2i + 1 lies before word i, and a pause leads there from node 2i + 2
    pause = lexicon.silence_probability
    _spell(arcs, {0: 0.0}, 1, [0], 0, size, pause)
    for index, word in enumerate(words):
        for variant in lexicon.pronunciations[word]:
            size = _spell(arcs, {2 * index + 1: 0.0}, 2 * index + 3, positioned(variant), word, size, pause)
    arcs += [(node + 1, node, PAUSE, 0, 0.0) for node in range(1, 2 * len(words) + 2, 2)]
    return arcs


def _expanded_transcript(arcs: Arcs, num_words: int, hmm: Hmm) -> Graph:
    return add_self_loops(expand_phones(Graph.from_arcs(arcs, {2 * num_words + 1: 0.0}), hmm), hmm)


def _spell(
    arcs: Arcs, sources: dict[int, float], target: int, labels: list[int], word: int, size: int, pause: float
) -> int:
    """Add one pronunciation, with new nodes from ``size`` on, and return the new size.

    It starts from each of ``sources`` with the score that is given there. It ends in ``target`` or, with the
    probability ``pause``, in ``target + 1``, from where a pause follows.
    """
    for label in labels[:-1]:
        for source, score in sources.items():
            arcs.append((source, size, label, word, score))
        sources = {size: 0.0}
        size = size + 1
        word = 0
    for source, score in sources.items():
        arcs.append((source, target, labels[-1], word, score + math.log1p(-pause)))
        arcs.append((source, target + 1, labels[-1], word, score + math.log(pause)))
    return size
