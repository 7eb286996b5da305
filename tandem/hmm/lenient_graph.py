"""The graph of a transcript that may lack some of the speech, and may hold words that were not spoken.

A path can leave the text at any word boundary, and come back there or at any later one::

    ... word ---------------------------------------------> word ...
             \\-- pause or garbage --> more of both --> skip --/--> any later word

Leaving costs the same whatever is passed over, so that a long fault is not broken up by words that match by chance.
"""

from collections.abc import Collection, Sequence
from itertools import pairwise

from tandem.fst.graph import Graph
from tandem.hmm.compiler import PAUSE, Arcs, transcript_arcs
from tandem.hmm.expansion import add_self_loops, expand_phones
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import GARBAGE, Lexicon, positioned

FAULT_COST = 12.0  # of leaving the text, in graph units
ABRUPT_COST = 4.0  # of leaving it, or coming back, where there is no pause
SKIP_COST = 12.0  # of coming back at a later word, so that garbage does not replace words that are only unclear
SKIP_BLOCK = 16  # words; longer skips go through a hub for each block, which keeps chains of epsilon arcs short
FILLER = 1 << 20  # the word number of untranscribed speech


def lenient_graph(
    words: Sequence[int], lexicon: Lexicon, hmm: Hmm, open_end: bool = False, required: Collection[int] = ()
) -> Graph:
    """All ways to say any of ``words`` in their order, with garbage between them.

    Word ``i`` of the transcript has the word number ``i + 1`` in the graph, and garbage has ``FILLER``.

    Args:
        words: The transcript, as the lexicon's numbers.
        lexicon: Pronounces them.
        hmm: Into whose states the phones are expanded.
        open_end: Whether the speech may stop before the text does, at no cost.
        required: The indices of words that are taken for spoken. No path skips them, or leaves the text beside them.
    """
    by_position = Lexicon(
        words=[""] * (len(words) + 1),
        phones=lexicon.phones,
        pronunciations=[[], *(lexicon.pronunciations[word] for word in words)],
        silence_probability=lexicon.silence_probability,
    )
    arcs = transcript_arcs(range(1, len(words) + 1), by_position)
    boundaries = range(1, 2 * len(words) + 2, 2)
    first_free = 1 + max(max(source, target) for source, target, *_ in arcs)
    departures = range(first_free, first_free + 3 * len(boundaries), 3)
    (garbage,) = positioned([GARBAGE])
    for index, (boundary, departure) in enumerate(zip(boundaries, departures)):
        if index in required or index - 1 in required:
            continue
        after_pause = departure + 1
        after_garbage = departure + 2
        arcs += [
            (boundary + 1, after_pause, PAUSE, 0, -FAULT_COST),
            (boundary, after_garbage, garbage, FILLER, -FAULT_COST - ABRUPT_COST),
            (after_pause, after_garbage, garbage, FILLER, 0.0),
            (after_garbage, after_pause, PAUSE, 0, 0.0),
            (after_pause, departure, 0, 0, 0.0),
            (after_garbage, departure, 0, 0, -ABRUPT_COST),
        ]
    for first, end in pairwise([0, *sorted(index + 1 for index in required), len(boundaries)]):
        arcs += _skips(departures[first:end], boundaries[first:end], first_hub=departures.stop + first)
    finals = dict.fromkeys(boundaries if open_end else boundaries[-1:], 0.0)
    return add_self_loops(expand_phones(Graph.from_arcs(arcs, finals), hmm), hmm)


def _skips(departures: range, boundaries: range, first_hub: int) -> Arcs:
    """Epsilon arcs by which each of ``departures`` reaches its own one of ``boundaries``, and all later ones."""
    links = [(departure, boundary, 0.0) for departure, boundary in zip(departures, boundaries)]
    for block, first in enumerate(range(0, len(boundaries), SKIP_BLOCK)):
        end = min(first + SKIP_BLOCK, len(boundaries))
        hub = first_hub + block
        next_hubs = [hub + 1] if end < len(boundaries) else []
        links += [(hub, target, 0.0) for target in (*boundaries[first:end], *next_hubs)]
        for index in range(first, end):
            links += [(departures[index], target, -SKIP_COST) for target in (*boundaries[index + 1 : end], *next_hubs)]
    return [(source, target, 0, 0, score) for source, target, score in links]
