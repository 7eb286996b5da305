"""Checking a corpus's sets, and holding out a dev or test set where it has none."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence

from lhotse.cut import Cut

from tandem.corpora.copies import Speech, held_out_count, held_out_groups, originals
from tandem.corpora.cuts import describe, seed_for
from tandem.corpora.listing import LONGEST_UTTERANCE, is_too_long
from tandem.corpora.pooling import relabelled, with_recordings_of
from tandem.corpora.supervisions import speech_track
from tandem.errors import TandemError, some

log = logging.getLogger(__name__)

Sets = dict[str, list[Cut]]
"""By the name of the set."""


def check_sets(sets: Sets, corpus: str) -> None:
    """Refuse empty sets, repeated ids and overlong utterances. ``corpus`` names it in errors."""
    for name, cuts in sets.items():
        if not cuts:
            raise TandemError(f"{corpus}: the set '{name}' has no utterances. Check the paths under data.")
        if repeated := [cut_id for cut_id, count in Counter(cut.id for cut in cuts).items() if count > 1]:
            raise TandemError(f"{corpus}: the set '{name}' repeats the ids {some(repeated)}. Give each its own.")
        if long := [cut.id for cut in cuts if is_too_long(cut.duration)]:
            raise TandemError(
                f"{corpus}: {some(long)} last over {LONGEST_UTTERANCE:.0f} s. "
                "List them in segments, or cut them with `tandem segment --train`."
            )


def complete_sets(sets: Sets, dev_fraction: float, corpus: str, needed: Sequence[str] = ("test", "dev")) -> Sets:
    """Check the sets, and take whole speakers out of ``train`` for a dev or test set that lacks.

    Args:
        sets: The sets that the corpus has.
        dev_fraction: The fraction of the training speakers that is held out for each set that lacks. At 0 it goes
            on lacking.
        corpus: The corpus's name in messages.
        needed: The sets that are held out if they lack, in this order.
    """
    check_sets(sets, corpus)
    if "train" not in sets:
        raise TandemError(f"{corpus}: has no training utterances, only {', '.join(sets) or 'none'}. Check its paths.")
    warn_of_trained_speech({name: list(map(speech_of, cuts)) for name, cuts in sets.items()}, corpus)
    for name in needed:
        if name not in sets and dev_fraction:
            sets = _hold_out(sets, name, dev_fraction, corpus)
    return sets


def as_training_set(sets: Sets, names: Sequence[str], corpus: str) -> Sets:
    """Join the sets ``names`` into one called ``train``, and leave the others out.

    Args:
        sets: The sets that the corpus has. If they share an id, every id and recording gets its set's name before it.
        names: ``all`` stands for every set.
        corpus: The corpus's name in messages.
    """
    if unknown := [name for name in names if name not in ("all", *sets)]:
        raise TandemError(f"{corpus}: has no set '{unknown[0]}' to train on. Choose from {', '.join(sets)} or all.")
    chosen = [(name, cut) for name, cuts in sets.items() if name in names or "all" in names for cut in cuts]
    tracks = [speech_track(cut) for _, cut in chosen]
    recordings = {(track.recording.id, track.recording.duration) for track in tracks}
    if len({cut.id for _, cut in chosen}) == len(chosen) and len(dict(recordings)) == len(recordings):
        return {"train": [cut for _, cut in chosen]}
    return {"train": [with_recordings_of(name, relabelled(cut, {}, id=f"{name}-{cut.id}")) for name, cut in chosen]}


def speech_of(cut: Cut) -> Speech:
    """What tells whether the utterance ``cut`` is a copy of another."""
    utterance = describe(cut)
    track = speech_track(cut)
    source = track.recording.sources[0]
    start = track.start
    for transform in track.recording.to_dict()["transforms"] if track.recording.transforms else ():
        if transform["name"] in ("Speed", "Tempo"):
            start *= transform["kwargs"]["factor"]
    file = source.source if source.type == "file" else None
    return Speech(utterance.id, utterance.speaker, " ".join(utterance.words), file, start, utterance.origin)


def warn_of_trained_speech(sets: Mapping[str, Sequence[Speech]], corpus: str) -> None:
    """Warn of each set that is scored and has speech of the training set. ``corpus`` names it in the message."""
    trained = sets.get("train", ())
    for name, scored in sets.items():
        if name.startswith("train"):
            continue
        firsts = originals([*trained, *scored])[len(trained) :]
        if shared := [(speech, trained[first]) for speech, first in zip(scored, firsts) if first < len(trained)]:
            pairs = some([f"{speech.id} ({original.id} in train)" for speech, original in shared], 3)
            log.warning(
                f"{corpus}: {len(shared)} of the {len(scored)} utterances of {name} are copies of training speech, "
                f"which flatters the error rate: {pairs}. Divide the sets before making copies."
            )


def _hold_out(sets: Sets, new: str, fraction: float, corpus: str) -> Sets:
    training = [speech_of(cut) for cut in sets["train"]]
    groups = held_out_groups(training)
    if not groups.are_speakers:
        log.warning(f"{corpus} has too few speakers to hold any out, so {new} has the training speakers.")
    ranked = sorted(set(groups.of_utterance), key=seed_for)
    if len(ranked) < 2:
        raise TandemError(f"{corpus}: one training utterance leaves nothing to hold out. Give a {new} set.")
    chosen = set(ranked[: held_out_count(len(ranked), fraction)])
    units = "speakers" if groups.are_speakers else "utterances"
    log.info(f"{corpus} has no {new} set, so {len(chosen)} {units} are held out")

    def unit(speech: Speech) -> str:
        return speech.speaker if groups.are_speakers else speech.origin

    held_out = {unit(speech) for speech, group in zip(training, groups.of_utterance) if group in chosen}
    remaining = {
        name: [cut for cut in cuts if unit(speech_of(cut)) not in held_out] if name.startswith("train") else cuts
        for name, cuts in sets.items()
    }
    return remaining | {new: [cut for cut, speech in zip(sets["train"], training) if unit(speech) in held_out]}
