"""Naming the tiers that are added to a user's annotation, so that none of theirs is lost or hidden."""

import re
from collections.abc import Mapping, Sequence
from itertools import count

from tandem.audio.timed import Timed

SAME_SECONDS = 0.0011  # times are written to the millisecond
ADDED_NAME = re.compile(r"(?s)(?:.* - )?(?:tandem\d* )?(?:words|phones|faults)")

Tiers = Mapping[str, Sequence[Timed]]
"""The labelled intervals of each tier, in order of time, by its name."""


def added_tiers(ours: Tiers, theirs: Tiers) -> Tiers:
    """Those of ``ours`` that ``theirs`` do not hold already, under names that are free.

    If a name such as ``ann - words`` is taken, all of ours are marked, as in ``ann - tandem words`` and then
    ``ann - tandem2 words``.
    """

    def marked(name: str, attempt: int) -> str:
        speaker, dash, kind = name.rpartition(" - ")
        return f"{speaker}{dash}tandem{attempt if attempt > 1 else ''} {kind}" if attempt else name

    def is_free(tiers: Tiers) -> bool:
        return all(name not in theirs or _are_same(units, theirs[name]) for name, units in tiers.items())

    namings = ({marked(name, attempt): units for name, units in ours.items()} for attempt in count())
    return {name: units for name, units in next(filter(is_free, namings)).items() if name not in theirs}


def _are_same(ours: Sequence[Timed], theirs: Sequence[Timed]) -> bool:
    return len(ours) == len(theirs) and all(
        one.text == other.text and max(abs(one.start - other.start), abs(one.end - other.end)) < SAME_SECONDS
        for one, other in zip(ours, theirs)
    )
