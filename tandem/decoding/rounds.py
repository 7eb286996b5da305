"""Tuning in rounds, since lattices can be trusted only near the LM weight that made them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from tandem.decoding.tuning import search_weight
from tandem.search.options import Weights

MOST_ROUNDS = 8
PILOT_SECONDS = 120  # of speech, at least: a few hundred words tell the LM weight to about half an octave
LEAST_PILOT_STRIDE = 3  # the rounds on a larger share of dev would cost as much as they save
TRUSTED_RATIO = 1.5  # with a pilot: the best LM weight may be this many times above or below that of the search

BestAfter = Callable[[Weights], Weights]
"""Decodes with the given weights, and returns those that do best on the lattices."""


class TunedWeights(NamedTuple):
    """The ``best_weights`` on dev, and the ``search_weights`` of the decoding whose lattices showed them."""

    best_weights: Weights
    search_weights: Weights


def pilot_stride(seconds: float) -> int:
    """The pilot of a dev set that lasts ``seconds`` takes one utterance in so many. At 1 there is no pilot."""
    stride = int(seconds / PILOT_SECONDS)
    return stride if stride >= LEAST_PILOT_STRIDE else 1


def tune_after_pilot(start: Weights, best_on_pilot: BestAfter, best_on_all: BestAfter) -> TunedWeights:
    """Find the LM weight roughly on a part of dev, so that all of it is mostly decoded just once.

    The pilot moves the weight only if it is far off. A small move would be chance, and a move down narrows the search.

    Args:
        start: Its LM weight says where to begin, and its insertion penalty serves in every search.
        best_on_pilot: Decodes that part.
        best_on_all: Decodes all of dev.
    """
    pilot = tune_in_rounds(start, best_on_pilot, TRUSTED_RATIO)
    return tune_in_rounds(pilot.search_weights, best_on_all, TRUSTED_RATIO)


def tune_in_rounds(start: Weights, best_after: BestAfter, trusted_ratio: float = 1.0) -> TunedWeights:
    """Decode at fixed LM weights, half an octave apart, until the data prefers the one that it was decoded at.

    Args:
        start: Its LM weight says where to begin, and its insertion penalty serves in every search.
        best_after: Decodes the data.
        trusted_ratio: The rounds also end if the preferred weight is within this factor of the one that was searched.
    """
    found: dict[float, TunedWeights] = {}
    lm_weight = search_weight(start.lm_weight)
    while lm_weight not in found and len(found) < MOST_ROUNDS:
        searched = replace(start, lm_weight=lm_weight)
        best = best_after(searched)
        found[lm_weight] = TunedWeights(best, searched)
        if 1 / trusted_ratio <= best.lm_weight / lm_weight <= trusted_ratio:
            return found[lm_weight]
        lm_weight = search_weight(best.lm_weight)
    tried = list(found)
    if lm_weight not in found:
        return found[tried[-1]]
    # Where two weights each prefer the other, the higher has pruned less.
    return found[max(tried[tried.index(lm_weight) :])]
