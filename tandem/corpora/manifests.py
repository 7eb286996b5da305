"""The user's own Lhotse manifests."""

import re
from collections.abc import Sequence
from pathlib import Path

from lhotse import CutSet, MonoCut, MultiCut, Recording, RecordingSet, SupervisionSegment, SupervisionSet
from lhotse.cut import Cut
from lhotse.utils import fastcopy

from tandem.corpora.cuts import sources
from tandem.corpora.listing import OVERHANG_SECONDS, ROUNDING_SECONDS
from tandem.corpora.manifest_files import Manifest, open_manifest
from tandem.corpora.manifest_names import manifest_labels, manifests_with_clashing_ids, manifests_with_own_speakers
from tandem.corpora.pooling import relabelled, with_recordings_of
from tandem.corpora.recordings import warn_of_overhang
from tandem.corpora.shar import archive_of, read_shard, shards_in
from tandem.corpora.splits import speech_of
from tandem.corpora.supervisions import Placed, choose_utterances, overhang
from tandem.errors import TandemError, complain, some, warn

RESOLVED = "resolved"
"""The key in a supervision's ``custom`` which says that the manifests gave its id or its speaker several meanings."""


def find_manifests(root: Path, name: str) -> list[Path]:
    """The cuts, or else the recordings and supervisions, or else a folder of them, with the set's name as a word."""

    def named(path: Path) -> bool:
        return name in re.split(r"[\W_]+", path.name)

    if paths := list(filter(named, sorted(root.glob("*.json*")))):
        return _one_set(paths, root, name)
    folders = [folder for folder in sorted(root.glob("*")) if named(folder) and any(folder.glob("*.json*"))]
    if len(folders) > 1:
        names = ", ".join(folder.name for folder in folders)
        raise TandemError(f"{root}: several folders could be '{name}': {names}. Choose with data.{name}=[...].")
    return folders


def manifests_at(paths: Sequence[Path], name: str) -> list[Path]:
    """``paths`` with each folder replaced by its Shar shards or its manifests. ``name`` is the set's."""
    found = []
    for path in paths:
        if not path.is_dir():
            found.append(path)
        elif inside := shards_in(path) or _one_set(sorted(path.glob("*.json*")), path, name):
            found += inside
        else:
            raise TandemError(f"{path}: holds no manifests. Give data.{name} a manifest or a folder of Shar shards.")
    return found


def read_utterances(
    paths: Sequence[Path],
    unpacked: Path | None = None,
    encoding: str | None = None,
    shared_speakers: bool | None = None,
) -> list[Cut]:
    """One cut for each utterance, under its supervision's id. As in Lhotse, paths start at the working folder.

    Args:
        paths: The manifests of one set.
        unpacked: The folder that the audio of Shar shards is written into. Without it, their cuts have no audio.
        encoding: The encoding of files that are not in Unicode.
        shared_speakers: Whether a speaker's name means one person in all the manifests. None decides by the names.
    """
    manifests: dict[Path, Manifest] = {}
    for index, path in enumerate(paths):
        is_shard = archive_of(path) is not None
        manifest = read_shard(path, unpacked / str(index)) if is_shard and unpacked else open_manifest(path, encoding)
        if manifest is not None and is_shard:  # all the shards of a folder are one manifest
            manifests[path.parent] = CutSet.from_cuts([*manifests.get(path.parent, ()), *manifest])
        elif manifest is not None:
            manifests[path] = manifest
    where = some(list(map(str, paths)), 2)
    numbered = _numbered_utterances(list(manifests.values()), where)
    cuts = [cut for _, cut in numbered]
    if unnamed := sum(not cut.supervisions[0].speaker for cut in cuts):
        warn(f"{where}: {unnamed} of {len(cuts)} supervisions have no speaker, so each of those counts as one.")
    numbers = [number for number, _ in numbered]
    return _kept_apart(cuts, numbers, list(manifests), shared_speakers) if len(set(numbers)) > 1 else cuts


def utterances_of(manifests: Sequence[Manifest], where: str) -> list[Cut]:
    """One cut for each utterance of ``manifests``, which ``where`` names in messages."""
    return [cut for _, cut in _numbered_utterances(manifests, where)]


def resolved_utterances(cuts: Sequence[Cut]) -> list[tuple[str, str | None]]:
    """The id and the speaker of each of ``cuts`` that is marked as ``RESOLVED``, for a fingerprint."""
    supervisions = (cut.supervisions[0] for cut in cuts)
    return sorted(((one.id, one.speaker) for one in supervisions if RESOLVED in (one.custom or {})), key=str)


def _numbered_utterances(manifests: Sequence[Manifest], where: str) -> list[tuple[int, Cut]]:
    """Each utterance, with the index of the manifest that has its supervision."""
    utterances = []
    overhanging = []
    for placed in [*_in_cuts(manifests, where), *_in_recordings(manifests, where)]:
        try:
            cut = trim(placed.cut, placed.supervision, where)
        except TandemError as error:
            complain(error)
            continue
        if placed.copy > 1 or placed.is_noise_too:
            cut = relabelled(cut, id=placed.id, custom={"origin": placed.supervision.id, RESOLVED: True})
        utterances.append((placed.manifest, cut))
        if overhang(placed.cut, placed.supervision) > ROUNDING_SECONDS:
            overhanging.append(placed.id)
    if overhanging:
        warn_of_overhang(where, overhanging)
    for source in (source for _, cut in utterances for source in sources(cut) if source.type == "file"):
        source.source = str(Path(source.source).absolute())
    return utterances


def _in_cuts(manifests: Sequence[Manifest], where: str) -> list[Placed]:
    cut_sets = [list(manifest) if isinstance(manifest, CutSet) else [] for manifest in manifests]
    for cut in (cut for cuts in cut_sets for cut in cuts if not cut.has_recording):
        complain(f"{where}: the cut {cut.id} lacks a recording. Add or filter it.")
    chosen = choose_utterances([[cut for cut in cuts if cut.has_recording] for cuts in cut_sets])
    if unsupervised := [cut.id for cuts in cut_sets for cut in cuts if not cut.supervisions]:
        warn(f"{where}: the cuts {some(unsupervised)} have no supervision, and are left out.")
    if chosen.left_out:
        warn(f"{where}: the supervisions {some(chosen.left_out)} lie only partly in the cuts, and are left out.")
    return chosen.utterances


def _in_recordings(manifests: Sequence[Manifest], where: str) -> list[Placed]:
    """Where two manifests of recordings use one id, the first of supervisions means the first of them, and so on."""
    recording_sets = [{one.id: one for one in manifest} for manifest in manifests if isinstance(manifest, RecordingSet)]
    numbers = [number for number, manifest in enumerate(manifests) if isinstance(manifest, SupervisionSet)]
    are_paired = len(numbers) == len(recording_sets)
    placed = []
    for position, number in enumerate(numbers):
        for supervision in manifests[number]:
            name = supervision.recording_id
            found: list[Recording] = [recordings[name] for recordings in recording_sets if name in recordings]
            differ = any(recording != found[0] for recording in found[1:])
            if not found:
                complain(f"{where}: {supervision.id} names a recording that is not there. Add its manifest.")
            elif not differ:
                placed.append(Placed(found[0].to_cut(), supervision, number))
            elif are_paired and name in recording_sets[position]:
                paired = fastcopy(supervision, custom={**(supervision.custom or {}), RESOLVED: True})
                placed.append(Placed(recording_sets[position][name].to_cut(), paired, number))
            else:
                complain(
                    f"{where}: several recordings are called {name}. Give each manifest of supervisions its own of "
                    "recordings, in the same order."
                )
    return placed


def _kept_apart(cuts: list[Cut], numbers: list[int], paths: list[Path], shared_speakers: bool | None) -> list[Cut]:
    """``cuts`` with a manifest's name before those ids and speakers that mean something else in another manifest."""
    utterances = [speech_of(cut) for cut in cuts]
    own_ids = manifests_with_clashing_ids(utterances, numbers)
    own_speakers = manifests_with_own_speakers(utterances, numbers, paths, shared_speakers)
    used = sorted(set(numbers))
    labels = dict(zip(used, manifest_labels([paths[number] for number in used])))
    if own_ids:
        names = some([str(paths[number]) for number in sorted(own_ids)], 3)
        warn(f"{names}: use the same ids for other utterances, so each id gets its manifest's name before it.")
    renamed = []
    for cut, speech, number in zip(cuts, utterances, numbers):
        label = labels[number]
        if number in own_ids:
            custom = {"origin": f"{label}-{speech.origin}", RESOLVED: True}
            cut = with_recordings_of(label, relabelled(cut, id=f"{label}-{cut.id}", custom=custom))
        if number in own_speakers and cut.supervisions[0].speaker:
            cut = relabelled(cut, speaker=f"{label}-{speech.speaker}", custom={RESOLVED: True})
        renamed.append(cut)
    return renamed


def trim(cut: Cut, supervision: SupervisionSegment, where: str) -> Cut:
    """The part of ``cut`` that one supervision covers; ``where`` names its manifest in errors."""
    if supervision.text is None:
        raise TandemError(f"{where}: the supervision {supervision.id} has no text. Add it or filter the manifest.")
    start = max(supervision.start, 0)
    end = min(supervision.end, cut.duration)
    if end <= start or overhang(cut, supervision) > OVERHANG_SECONDS:
        raise TandemError(
            f"{where}: the supervision {supervision.id} ({supervision.start:g} to {supervision.end:g} s) does not lie "
            f"within its audio ({cut.duration:g} s). Correct its times."
        )
    rebased = fastcopy(supervision, start=0, duration=end - start)
    if isinstance(cut, MonoCut | MultiCut):
        channel = supervision.channel if isinstance(cut, MultiCut) else cut.channel
        cut_class = MultiCut if isinstance(channel, list) else MonoCut
        return cut_class(
            rebased.id, cut.start + start, rebased.duration, channel, supervisions=[rebased], recording=cut.recording
        )
    alone = cut.filter_supervisions(lambda other: other.id == rebased.id)
    return alone.truncate(offset=start, duration=rebased.duration, preserve_id=True).with_id(rebased.id)


def _one_set(paths: list[Path], folder: Path, name: str) -> list[Path]:
    cuts = [path for path in paths if "cuts" in path.name]
    recordings = [path for path in paths if "recordings" in path.name]
    supervisions = [path for path in paths if "supervisions" in path.name]
    found = cuts or recordings + supervisions or paths
    if len(cuts or supervisions or paths) > 1:
        names = ", ".join(path.name for path in found)
        raise TandemError(f"{folder}: several manifests could be '{name}': {names}. Choose with data.{name}=[...].")
    return found
