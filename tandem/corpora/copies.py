"""Finding the utterances that are copies of the same speech, at another speed or with noise, for instance."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

# What Lhotse and Kaldi add to the id of a copy. A factor has a point, since sp1 may be a speaker.
FACTOR = r"(?:sp|tp|vp)\d+\.\d+"
AFFIXES = re.compile(
    rf"^(?:{FACTOR}[-_]|rev\d+[-_])+"
    rf"|(?:[-_](?:{FACTOR}|rs\d+|ln-?\d[\d.]*|nb_[a-z\d]+|rvb|wpe|copy\d+|reverb|noise|music|babble))+$"
)
SAME_START = 0.05  # seconds
FEWEST_SPEAKERS = 3  # in train; with fewer, utterances are held out instead of speakers


class Speech(NamedTuple):
    """What tells whether two utterances are copies of each other."""

    id: str
    speaker: str
    text: str
    file: str | None
    """That the speech is read from, if any."""
    start: float
    """In the file, in seconds, before any change of speed."""
    origin: str
    """The id of the utterance that it is known to be a copy of, or else its own."""


class Groups(NamedTuple):
    """The units that can be held out of a training set, so that no speech is on both sides."""

    of_utterance: list[str]
    """For each utterance, the name of its group: one of its speakers, or one of its utterances."""
    are_speakers: bool


def originals(utterances: Sequence[Speech]) -> list[int]:
    """For each utterance, the index of the first that has the same speech, which is mostly itself.

    Two have the same speech if they have the same words, and either start at the same place in one file or have ids
    that differ only in what Lhotse and Kaldi add to copies.
    """
    by_name: dict[Hashable, list[int]] = defaultdict(list)
    by_file: dict[Hashable, list[int]] = defaultdict(list)
    for index, speech in enumerate(utterances):
        by_name[AFFIXES.sub("", speech.origin), speech.text].append(index)
        if speech.file is not None:
            by_file[speech.file, speech.text].append(index)
    links: list[tuple[int, int]] = []
    for indices in by_name.values():
        if len({utterances[index].id for index in indices}) > 1:  # two sets may each have an utterance called a
            links += pairwise(indices)
    for indices in by_file.values():
        in_time = pairwise(sorted(indices, key=lambda index: utterances[index].start))
        links += [(a, b) for a, b in in_time if utterances[b].start - utterances[a].start <= SAME_START]
    return _first_linked(len(utterances), links)


def held_out_groups(utterances: Sequence[Speech]) -> Groups:
    """Speakers, joined where they have copies of the same speech. If they are too few, utterances with their copies."""
    firsts = originals(utterances)
    speakers = sorted({speech.speaker for speech in utterances})
    numbers = {speaker: number for number, speaker in enumerate(speakers)}
    links = [(numbers[speech.speaker], numbers[utterances[first].speaker]) for speech, first in zip(utterances, firsts)]
    leaders = _first_linked(len(speakers), links)
    if len(set(leaders)) >= FEWEST_SPEAKERS:
        return Groups([speakers[leaders[numbers[speech.speaker]]] for speech in utterances], are_speakers=True)
    names: dict[int, str] = {}
    for speech, first in zip(utterances, firsts):
        names[first] = min(names.get(first, speech.origin), speech.origin)
    return Groups([names[first] for first in firsts], are_speakers=False)


def held_out_count(groups: int, fraction: float) -> int:
    """How many of so many groups make a held-out set."""
    return min(max(round(fraction * groups), 1), groups - 1)


def copies_move_the_split(utterances: Sequence[Speech], fraction: float) -> bool:
    """Whether holding out ``fraction`` of these, once or twice, may choose others than if none were a copy."""
    speakers = len({speech.speaker for speech in utterances})
    by_speaker = speakers - held_out_count(speakers, fraction) >= FEWEST_SPEAKERS
    pairs = [(speech, utterances[first]) for speech, first in zip(utterances, originals(utterances))]
    if by_speaker:
        return any(copy.speaker != original.speaker for copy, original in pairs)
    return any(copy.origin != original.origin for copy, original in pairs)


def _first_linked(count: int, links: Iterable[tuple[int, int]]) -> list[int]:
    """For each of ``count`` items, the lowest that a chain of ``links`` leads to (union-find)."""
    parents = list(range(count))

    def root(item: int) -> int:
        while parents[item] != item:
            parents[item] = parents[parents[item]]
            item = parents[item]
        return item

    for one, other in links:
        lower, higher = sorted((root(one), root(other)))
        parents[higher] = lower
    return [root(item) for item in range(count)]
