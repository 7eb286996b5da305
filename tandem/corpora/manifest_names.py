"""Keeping apart the ids and the speakers of a set that is given as several Lhotse manifests."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from tandem.corpora.copies import Speech, originals
from tandem.corpora.listing import as_id
from tandem.errors import some, warn

NUMBERED_SPEAKER = re.compile(r"(?i)\D{0,8}(?P<number>\d{1,9})|(?:speaker|spk)?[ _-]?(?P<letter>[a-z])")
SHARD_NUMBER = re.compile(r"\.\d+(?=\.)|0\d+")  # as in cuts.7.jsonl and cuts_007.jsonl


def manifest_labels(paths: Sequence[Path]) -> list[str]:
    """A different short name for each manifest: that of its file, or else of its folder, or else its number."""
    for labels in ([path.name.partition(".json")[0] for path in paths], [path.parent.name for path in paths]):
        if len(set(labels)) == len(paths):
            return list(map(as_id, labels))
    return [str(number) for number in range(1, len(paths) + 1)]


def manifests_with_clashing_ids(utterances: Sequence[Speech], manifests: Sequence[int]) -> set[int]:
    """The manifests that have an id which another has too. ``manifests`` gives the number of each utterance's."""
    users = defaultdict(set)
    for speech, manifest in zip(utterances, manifests):
        users[speech.id].add(manifest)
    return {manifest for sharing in users.values() if len(sharing) > 1 for manifest in sharing}


def manifests_with_own_speakers(
    utterances: Sequence[Speech], manifests: Sequence[int], paths: Sequence[Path], shared: bool | None
) -> set[int]:
    """The manifests whose speakers are other people than those of the same names in the other manifests.

    Args:
        utterances: The utterances of all the manifests.
        manifests: For each utterance, the index of its manifest in ``paths``.
        paths: The manifests' files.
        shared: Whether a name means one person in all manifests. With None it does, except in manifests that each
            count their speakers from the start, and a warning says which was assumed.
    """
    speakers: dict[int, set[str]] = defaultdict(set)
    users: dict[str, set[int]] = defaultdict(set)
    for speech, manifest in zip(utterances, manifests):
        speakers[manifest].add(speech.speaker)
        users[speech.speaker].add(manifest)
    in_several = {speaker: sharing for speaker, sharing in users.items() if len(sharing) > 1}
    if shared or not in_several:
        return set()
    if shared is not None:
        return set(speakers)
    proven = _speakers_with_shared_audio(utterances, manifests)
    doubtful = sorted(speaker for speaker in in_several if speaker not in proven)
    if not doubtful:
        return set()
    involved = sorted({manifest for speaker in doubtful for manifest in in_several[speaker]})
    names = some([str(paths[manifest]) for manifest in involved], 3)
    are_shards = len({paths[one].with_name(SHARD_NUMBER.sub("", paths[one].name)) for one in involved}) == 1
    if not proven and not are_shards and all(_are_counted(speakers[manifest]) for manifest in involved):
        warn(
            f"{names}: each counts its speakers from the start, so {some(doubtful)} are taken to be other people in "
            "each. If they are the same, set data.shared_speakers=true."
        )
        return set(involved)
    warn(
        f"{names}: the speakers {some(doubtful)} are in several of these, and each is taken to be one person. "
        "Set data.shared_speakers=true if that is right, and false if it is not."
    )
    return set()


def _speakers_with_shared_audio(utterances: Sequence[Speech], manifests: Sequence[int]) -> set[str]:
    """Those who have the same file, or copies of the same speech, in two manifests."""
    users: dict[tuple[str, int | str], set[int]] = defaultdict(set)
    for speech, manifest, first in zip(utterances, manifests, originals(utterances)):
        users[speech.speaker, first].add(manifest)
        if speech.file is not None:
            users[speech.speaker, speech.file].add(manifest)
    return {speaker for (speaker, _), sharing in users.items() if len(sharing) > 1}


def _are_counted(speakers: set[str]) -> bool:
    """Whether the names are numbers or letters, as in 0, spk1 or A, and begin at the start."""
    matches = [match for speaker in speakers if (match := NUMBERED_SPEAKER.fullmatch(speaker))]
    if len(matches) < len(speakers):
        return False
    return any(int(match["number"]) <= 1 if match["number"] else match["letter"] in "aA" for match in matches)
