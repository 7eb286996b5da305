"""The user's own Lhotse manifests."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import soundfile
from lhotse import CutSet, MonoCut, MultiCut, RecordingSet, SupervisionSegment, SupervisionSet
from lhotse.cut import Cut
from lhotse.utils import fastcopy

from tandem.audio.files import unreadable
from tandem.corpora.cuts import sources
from tandem.corpora.listing import OVERHANG_SECONDS, ROUNDING_SECONDS
from tandem.corpora.manifest_files import Manifest, open_manifest
from tandem.corpora.recordings import warn_of_overhang
from tandem.corpora.shar import archive_of, read_shard, shards_in
from tandem.errors import TandemError, complain, some

log = logging.getLogger(__name__)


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


def read_utterances(paths: Sequence[Path], unpacked: Path | None = None, encoding: str | None = None) -> list[Cut]:
    """One cut for each supervision, under the supervision's id. As in Lhotse, paths start at the working folder.

    The audio of Shar shards is written into the folder ``unpacked``. ``encoding`` serves files not in Unicode.
    """
    manifests = []
    for index, path in enumerate(paths):
        if unpacked and archive_of(path):
            manifest = read_shard(path, unpacked / str(index))
        else:
            manifest = open_manifest(path, encoding)
        if manifest is not None:
            manifests.append(manifest)
    return utterances_of(manifests, some(list(map(str, paths)), 2))


def utterances_of(manifests: Sequence[Manifest], where: str) -> list[Cut]:
    """One cut for each supervision. ``where`` names the manifests in messages."""
    recordings = {item.id: item for manifest in manifests if isinstance(manifest, RecordingSet) for item in manifest}
    cuts = [cut for manifest in manifests if isinstance(manifest, CutSet) for cut in manifest]
    pairs = _supervisions_of(cuts, where)
    for supervision in (item for manifest in manifests if isinstance(manifest, SupervisionSet) for item in manifest):
        if supervision.recording_id in recordings:
            pairs.append((recordings[supervision.recording_id].to_cut(), supervision))
        else:
            complain(f"{where}: {supervision.id} names a recording that is not there. Add its manifest.")
    utterances = []
    overhanging = []
    for cut, supervision in pairs:
        try:
            utterances.append(trim(cut, supervision, where))
        except TandemError as error:
            complain(error)
        else:
            if _overhang(cut, supervision) > ROUNDING_SECONDS:
                overhanging.append(supervision.id)
    if overhanging:
        warn_of_overhang(where, overhanging)
    for source in (source for cut in utterances for source in sources(cut) if source.type == "file"):
        source.source = str(Path(source.source).absolute())
    return utterances


def audio_files(cuts: Sequence[Cut], allow_commands: bool) -> list[Path]:
    """The files that ``cuts`` read. A missing one gets a complaint, as does a command without ``allow_commands``."""
    users: dict[Path, str] = {}
    for cut in cuts:
        for source in sources(cut):
            if source.type == "file":
                users.setdefault(Path(source.source), cut.id)
            elif source.type == "shar":
                complain(
                    f"The utterance {cut.id} has its audio in a Shar archive. Put recording.N.tar by cuts.N.jsonl.gz."
                )
            elif source.type == "command" and not allow_commands:
                complain(
                    f"The utterance {cut.id} gets its audio from the command `{source.source}`. "
                    "If you trust the manifest, set data.allow_commands=true."
                )
    missing = dict.fromkeys(path for path in users if not path.is_file())
    for path in missing:
        complain(f"{path}: there is no such file, which {users[path]} needs. Restore it, or correct the manifest.")
    return [path for path in users if path not in missing]


def check_recordings(cuts: Sequence[Cut]) -> None:
    """Complain of each audio file that cannot be read, or whose header contradicts its manifest."""
    recordings = {cut.recording.id: cut.recording for cut in cuts if getattr(cut, "recording", None)}
    for recording in recordings.values():
        for path in (source.source for source in recording.sources if source.type == "file"):
            try:
                header = soundfile.info(path) if Path(path).is_file() else None  # audio_files names missing ones
            except soundfile.SoundFileError as error:
                complain(unreadable(path, error))
                continue
            if header is None or recording.transforms:
                continue
            if header.samplerate != recording.sampling_rate or header.duration < recording.duration - OVERHANG_SECONDS:
                complain(
                    f"{path}: has {header.duration:g} s at {header.samplerate} Hz, and its manifest says "
                    f"{recording.duration:g} s at {recording.sampling_rate} Hz. Make the manifest again."
                )


def trim(cut: Cut, supervision: SupervisionSegment, where: str) -> Cut:
    """The part of ``cut`` that one supervision covers; ``where`` names its manifest in errors."""
    if supervision.text is None:
        raise TandemError(f"{where}: the supervision {supervision.id} has no text. Add it or filter the manifest.")
    start = max(supervision.start, 0)
    end = min(supervision.end, cut.duration)
    if end <= start or _overhang(cut, supervision) > OVERHANG_SECONDS:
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
    return alone.truncate(offset=start, duration=rebased.duration).with_id(rebased.id)


def _one_set(paths: list[Path], folder: Path, name: str) -> list[Path]:
    cuts = [path for path in paths if "cuts" in path.name]
    recordings = [path for path in paths if "recordings" in path.name]
    supervisions = [path for path in paths if "supervisions" in path.name]
    found = cuts or recordings + supervisions or paths
    if len(cuts or supervisions or paths) > 1:
        names = ", ".join(path.name for path in found)
        raise TandemError(f"{folder}: several manifests could be '{name}': {names}. Choose with data.{name}=[...].")
    return found


def _overhang(cut: Cut, supervision: SupervisionSegment) -> float:
    """The seconds of ``supervision`` that lie outside ``cut``."""
    return max(-supervision.start, 0) + max(supervision.end - cut.duration, 0)


def _supervisions_of(cuts: list[Cut], where: str) -> list[tuple[Cut, SupervisionSegment]]:
    """Each supervision once, with a cut that holds it.

    Lhotse lists a supervision in every cut that it overlaps. In a window it is then read from the recording. In a cut
    that was trimmed to another supervision it is only context: its own cut may have gone to another set.

        cut trimmed to a   |---- a ----|            a is read, and b only if another cut has it
                                    |---- b ----|
        window             |------------------|     a and b are read
    """
    best: dict[tuple[object, ...], tuple[float, Cut, SupervisionSegment]] = {}
    left_out: dict[tuple[object, ...], str] = {}
    for cut in cuts:
        if not cut.has_recording:
            complain(f"{where}: the cut {cut.id} lacks a recording. Add or filter it.")
            continue
        is_trimmed = any(_misfit(cut, supervision) <= ROUNDING_SECONDS for supervision in cut.supervisions)
        for supervision in cut.supervisions:
            key = supervision.id, supervision.speaker, supervision.text, round(supervision.duration, 3)
            misfit = _misfit(cut, supervision)
            holder = cut
            if _overhang(cut, supervision) > ROUNDING_SECONDS:
                is_part = not isinstance(cut, MonoCut | MultiCut) or cut.duration < cut.recording.duration
                if is_part and not is_trimmed and isinstance(cut, MonoCut | MultiCut):
                    holder = fastcopy(cut, start=0, duration=cut.recording.duration)
                    supervision = supervision.with_offset(cut.start)
                elif is_trimmed or is_part or _is_context(cut, supervision):
                    left_out[key] = supervision.id
                    continue
            if key not in best or misfit < best[key][0]:
                best[key] = misfit, holder, supervision
    if unsupervised := [cut.id for cut in cuts if not cut.supervisions]:
        log.warning(f"{where}: the cuts {some(unsupervised)} have no supervision, and are left out.")
    if lost := [name for key, name in left_out.items() if key not in best]:
        log.warning(f"{where}: the supervisions {some(lost)} lie only partly in the cuts, and are left out.")
    return [(cut, supervision) for _, cut, supervision in best.values()]


def _misfit(cut: Cut, supervision: SupervisionSegment) -> float:
    """By how many seconds the ends of the two differ."""
    return abs(supervision.start) + abs(supervision.end - cut.duration)


def _is_context(cut: Cut, supervision: SupervisionSegment) -> bool:
    """Whether it runs beyond audio that Shar cut out of a longer recording, and so is not at fault."""
    return bool((cut.custom or {}).get("shard_origin")) and _overhang(cut, supervision) > OVERHANG_SECONDS
