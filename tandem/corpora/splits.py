"""Checking a corpus's sets, and holding out a dev or test set where it has none."""

import logging
from collections import Counter
from collections.abc import Sequence

from lhotse.cut import Cut

from tandem.corpora.cuts import describe, seed_for
from tandem.corpora.listing import LONGEST_UTTERANCE
from tandem.errors import TandemError, some

log = logging.getLogger(__name__)

FEWEST_SPEAKERS = 3  # in train; with fewer, utterances are held out instead of speakers

Sets = dict[str, list[Cut]]
"""By the name of the set."""


def check_sets(sets: Sets, corpus: str) -> None:
    """Refuse empty sets, repeated ids and overlong utterances. ``corpus`` names it in errors."""
    for name, cuts in sets.items():
        if not cuts:
            raise TandemError(f"{corpus}: the set '{name}' has no utterances. Check the paths under data.")
        if repeated := [cut_id for cut_id, count in Counter(cut.id for cut in cuts).items() if count > 1]:
            raise TandemError(f"{corpus}: the set '{name}' repeats the ids {some(repeated)}. Give each its own.")
        if long := [cut.id for cut in cuts if cut.duration > LONGEST_UTTERANCE]:
            raise TandemError(f"{corpus}: {some(long)} last over {LONGEST_UTTERANCE:.0f} s. List them in segments.")


def complete_sets(sets: Sets, dev_fraction: float, corpus: str, needed: Sequence[str] = ("test", "dev")) -> Sets:
    """Check the sets, and take whole speakers out of ``train`` for a dev or test set that lacks.

    Args:
        sets: Those that the corpus has.
        dev_fraction: Of the training speakers, to hold out for each set that lacks.
        corpus: The corpus's name in messages.
        needed: The sets that are held out if they lack, in this order.
    """
    check_sets(sets, corpus)
    if "train" not in sets:
        raise TandemError(f"{corpus}: has no training utterances, only {', '.join(sets) or 'none'}. Check its paths.")
    for name in needed:
        if name not in sets:
            sets = _hold_out(sets, name, dev_fraction, corpus)
    return sets


def _hold_out(sets: Sets, new: str, fraction: float, corpus: str) -> Sets:
    if not fraction:
        raise TandemError(f"{corpus}: has no {new} set, and data.dev_fraction=0 holds none out. Raise it, or give one.")
    by_speaker = len({describe(cut).speaker for cut in sets["train"]}) >= FEWEST_SPEAKERS
    if not by_speaker:
        log.warning(f"{corpus} has too few speakers to hold any out, so {new} has the training speakers.")

    def group(cut: Cut) -> str:
        return describe(cut).speaker if by_speaker else describe(cut).origin

    ranked = sorted(set(map(group, sets["train"])), key=seed_for)
    if len(ranked) < 2:
        raise TandemError(f"{corpus}: one training utterance leaves nothing to hold out. Give a {new} set.")
    wanted = max(round(fraction * len(ranked)), 1)
    held_out = set(ranked[: min(wanted, len(ranked) - 1)])
    log.info(f"{corpus} has no {new} set, so {len(held_out)} {'speakers' if by_speaker else 'utterances'} are held out")
    remaining = {
        name: [cut for cut in cuts if group(cut) not in held_out] if name.startswith("train") else cuts
        for name, cuts in sets.items()
    }
    return remaining | {new: [cut for cut in sets["train"] if group(cut) in held_out]}
