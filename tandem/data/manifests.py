"""The user's own Lhotse manifests."""

import re
from collections.abc import Sequence
from pathlib import Path

from lhotse import CutSet, MonoCut, MultiCut, RecordingSet, SupervisionSegment, SupervisionSet, load_manifest
from lhotse.cut import Cut
from lhotse.utils import fastcopy

from tandem.data.cuts import sources
from tandem.data.listing import OVERHANG_SECONDS
from tandem.errors import TandemError


def find_manifests(root: Path, name: str) -> list[Path]:
    """The cuts, or else the recordings and supervisions, that have the set's name as a word of their file name."""
    paths = [path for path in sorted(root.glob("*.json*")) if name in re.split(r"[\W_]+", path.name)]
    cuts, recordings, supervisions = (
        [path for path in paths if kind in path.name] for kind in ("cuts", "recordings", "supervisions")
    )
    found = cuts or recordings + supervisions or paths
    if len(cuts or supervisions or paths) > 1:
        names = ", ".join(path.name for path in found)
        raise TandemError(f"{root}: several manifests could be '{name}': {names}. Choose with data.{name}=[...].")
    return found


def read_utterances(paths: Sequence[Path]) -> list[Cut]:
    """One cut for each supervision, under the supervision's id. As in Lhotse, paths start at the working folder."""
    return utterances_of([_load(path) for path in paths], ", ".join(map(str, paths)))


def utterances_of(manifests: Sequence[CutSet | RecordingSet | SupervisionSet], where: str) -> list[Cut]:
    recordings = {item.id: item for manifest in manifests if isinstance(manifest, RecordingSet) for item in manifest}
    utterances = []
    for manifest in manifests:
        if isinstance(manifest, CutSet):
            for cut in manifest:
                if not cut.has_recording or not cut.supervisions:
                    raise TandemError(
                        f"{where}: the cut {cut.id} lacks a recording or a supervision. Add or filter it."
                    )
                utterances += [trim(cut, supervision, where) for supervision in cut.supervisions]
        elif isinstance(manifest, SupervisionSet):
            for supervision in manifest:
                if supervision.recording_id not in recordings:
                    raise TandemError(
                        f"{where}: {supervision.id} names a recording that is not there. Add its manifest."
                    )
                utterances.append(trim(recordings[supervision.recording_id].to_cut(), supervision, where))
    for source in (source for cut in utterances for source in sources(cut) if source.type == "file"):
        source.source = str(Path(source.source).absolute())
    return utterances


def audio_files(cuts: Sequence[Cut], allow_commands: bool) -> list[Path]:
    """The files that ``cuts`` read."""
    files = []
    for cut in cuts:
        for source in sources(cut):
            if source.type == "file":
                files.append(Path(source.source))
            elif source.type == "command" and not allow_commands:
                raise TandemError(
                    f"The utterance {cut.id} gets its audio from the command `{source.source}`. "
                    "If you trust the manifest, set data.allow_commands=true."
                )
    return list(dict.fromkeys(files))


def _load(path: Path) -> CutSet | RecordingSet | SupervisionSet:
    try:
        manifest = load_manifest(path)
    except Exception as error:  # Lhotse has no error type of its own for this
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise TandemError(f"{path}: is not a readable Lhotse manifest ({cause}). Check the file.") from None
    if not isinstance(manifest, CutSet | RecordingSet | SupervisionSet):
        raise TandemError(f"{path}: holds no cuts, recordings or supervisions. Give a manifest that does.")
    return manifest


def trim(cut: Cut, supervision: SupervisionSegment, where: str) -> Cut:
    """The part of ``cut`` that one supervision covers; ``where`` names its manifest in errors."""
    if supervision.text is None:
        raise TandemError(f"{where}: the supervision {supervision.id} has no text. Add it or filter the manifest.")
    start, end = max(supervision.start, 0), min(supervision.end, cut.duration)
    if end <= start or supervision.duration - (end - start) > OVERHANG_SECONDS:
        raise TandemError(
            f"{where}: the supervision {supervision.id} ({supervision.start:g} to {supervision.end:g} s) does not lie "
            f"within its audio ({cut.duration:g} s). Correct its times."
        )
    own = fastcopy(supervision, start=0, duration=end - start)
    if isinstance(cut, MonoCut | MultiCut):
        channel = supervision.channel if isinstance(cut, MultiCut) else cut.channel
        kind = MultiCut if isinstance(channel, list) else MonoCut
        return kind(own.id, cut.start + start, own.duration, channel, supervisions=[own], recording=cut.recording)
    part = cut.filter_supervisions(lambda other: other.id == own.id).truncate(offset=start, duration=own.duration)
    return part.with_id(own.id)
