"""Tuning in rounds, since lattices can be trusted only near the LM weight that made them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from tandem.decoding.tuning import search_weight
from tandem.search.options import Weights

MOST_ROUNDS = 8


class TunedWeights(NamedTuple):
    """The ``best_weights`` on dev, and the ``search_weights`` of the decoding whose lattices showed them."""

    best_weights: Weights
    search_weights: Weights


def tune_in_rounds(start: Weights, best_after: Callable[[Weights], Weights]) -> TunedWeights:
    """Decode at fixed LM weights, half an octave apart, until the data prefers the one that it was decoded at.

    Args:
        start: Its LM weight says where to begin, and its insertion penalty serves in every search.
        best_after: Decodes with the given weights, and returns those that do best on the lattices.
    """
    found: dict[float, TunedWeights] = {}
    lm_weight = search_weight(start.lm_weight)
    while lm_weight not in found and len(found) < MOST_ROUNDS:
        searched = replace(start, lm_weight=lm_weight)
        best = best_after(searched)
        found[lm_weight] = TunedWeights(best, searched)
        lm_weight = search_weight(best.lm_weight)
    tried = list(found)
    if lm_weight not in found:
        return found[tried[-1]]
    # Where two weights each prefer the other, the higher has pruned less.
    return found[max(tried[tried.index(lm_weight) :])]
