"""How paths are scored and pruned."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

from tandem.errors import TandemError
from tandem.formats.archive import persistent

ACOUSTIC_SHARE = 0.5  # of a beam: the rest allows for the graph's scores, which the LM weight leaves as they are


@persistent
@dataclass(frozen=True)
class Weights:
    """A path scores ``acoustic / lm_weight + graph - insertion_penalty * words``."""

    lm_weight: float = 10.0  # the inverse of Kaldi's acoustic scale
    insertion_penalty: float = 0.0  # nats a word


@persistent
@dataclass(frozen=True)
class Beams:
    """Pruning. Beams are differences between path scores as ``Weights`` defines them, as in Kaldi."""

    beam: float = 13.0  # how far below the frame's best a token may be and still go on
    lattice_beam: float = 0.0  # how far below the best a path may be and stay in the lattice
    max_active: int = 7000  # the beam narrows so that about this many tokens go on at most,
    min_active: int = 200  # and widens so that at least this many do
    beam_weight: float | None = None  # above this LM weight, both beams narrow

    def under(self, weights: Weights) -> "Beams":
        """The beams for a search with ``weights``.

        A higher LM weight shrinks the acoustic scores, so the same beam would let ever more paths through. Above
        ``beam_weight``, the share of each beam that allows for acoustic scores shrinks with them.
        """
        if self.beam_weight is None or weights.lm_weight <= self.beam_weight:
            return self
        factor = 1 - ACOUSTIC_SHARE + ACOUSTIC_SHARE * self.beam_weight / weights.lm_weight
        return replace(self, beam=factor * self.beam, lattice_beam=factor * self.lattice_beam, beam_weight=None)


SETTINGS = {
    "beam": (float, "a number above 0", lambda value: value > 0),
    "lattice_beam": (float, "a number from 0", lambda value: value >= 0),
    "max_active": (int, "a whole number from 1", lambda value: 1 <= value < 1 << 31),
    "min_active": (int, "a whole number from 0", lambda value: 0 <= value < 1 << 31),
    "lm_weight": (float, "a number above 0", lambda value: value > 0),
    "insertion_penalty": (float, "a number", lambda value: True),
    "cache_weight": (float, "a number from 0 to below 1", lambda value: 0 <= value < 1),
}
"""For each field of ``Beams`` and ``Weights``, and a cache's weight: its type, its values in words, and their test."""


def with_settings(weights: Weights, beams: Beams, settings: Mapping[str, float]) -> tuple[Weights, Beams]:
    """``weights`` and ``beams`` with the values that a user has given to their fields. Any others are checked."""
    for name, value in settings.items():
        if name not in SETTINGS:
            raise TandemError(f"There is no search setting '{name}'. Choose from {', '.join(SETTINGS)}.")
        kind, wanted, allows = SETTINGS[name]
        if not (isinstance(value, Real) and math.isfinite(value) and kind(value) == value and allows(value)):
            raise TandemError(f"{name}: {value!r} is not allowed. Give {wanted}.")
        if hasattr(weights, name):
            weights = replace(weights, **{name: kind(value)})
        elif hasattr(beams, name):
            beams = replace(beams, **{name: kind(value)})
    return weights, beams
