"""Switchboard-1 and its test set, Eval2000."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lhotse import Recording, RecordingSet, SupervisionSegment, SupervisionSet
from lhotse.cut import Cut
from lhotse.qa import fix_manifests
from lhotse.recipes import eval2000 as eval2000_recipe
from lhotse.recipes import switchboard as switchboard_recipe
from lhotse.utils import fastcopy

from tandem.corpora.eval2000 import Eval2000, read_stm
from tandem.corpora.folder import visible_files
from tandem.corpora.listing import ROUNDING_SECONDS
from tandem.corpora.manifests import trim
from tandem.corpora.splits import Sets
from tandem.errors import TandemError, all_at_once, complain, some

log = logging.getLogger(__name__)


def training_files(audio: Path, transcripts: Path) -> tuple[list[Path], list[Path]]:
    """The conversations, and the transcripts of their sides. Discs may lie behind links."""
    return (
        sorted(path for path in visible_files(audio) if path.suffix.lower() == ".sph"),
        sorted(path for path in visible_files(transcripts) if path.name.endswith("trans.text")),
    )


def prepare(audio: Path, transcripts: Path, eval2000: Eval2000, hours: float | None, dev_hours: float) -> Sets:
    """The cuts of ``train``, ``dev`` and ``test``, and of the test set's halves ``test_swb`` and ``test_callhome``.

    Args:
        audio: The folder of Switchboard's SPHERE files.
        transcripts: The folder of their ``trans.text`` files.
        eval2000: The files of the test set.
        hours: ``train`` is the first so many hours of what dev leaves, or with None all of it.
        dev_hours: ``dev`` is the last so many hours, in whole conversations.
    """
    with all_at_once():
        cuts = _training_cuts(audio, transcripts)
        test = _test_cuts(eval2000)
    held_out = {cut.recording_id for cut in _first(cuts[::-1], dev_hours)}
    train = [cut for cut in cuts if cut.recording_id not in held_out]
    if hours and sum(cut.duration for cut in train) < 3600 * hours:
        raise TandemError(f"{audio}: has fewer than {hours:g} hours to train on. Lower data.hours, or set it to null.")
    return {
        "train": _first(train, hours) if hours else train,
        "dev": [cut for cut in cuts if cut.recording_id in held_out],
        "test": test,
        "test_swb": [cut for cut in test if cut.recording_id.startswith("sw")],
        "test_callhome": [cut for cut in test if not cut.recording_id.startswith("sw")],
    }


def normalise(text: str) -> str:
    """Lower-case words, without noises, markup and punctuation. ``[laughter-yes]`` is yes, and ``ye[s]-`` is ye-."""
    text = re.sub(r'<(?:"[^"]*"|[^>"])*>|\[\[.*?\]\]', " ", text.lower())
    text = re.sub(r"\[laughter-(\S+)\]", r"\1", text)
    text = re.sub(r"\[([^\s/]+)/\S+\]", r"\1", text)  # of [said/meant], what was said
    text = re.sub(r"\{(breath|laugh|cough|lipsmack|sneeze|sigh)\w*\}|\[[^\]]*\]|_\d\b", "", text)
    return " ".join(word for word in re.sub(r"[^\w'\s-]", "", text).split() if word.strip("-'"))


def _training_cuts(audio: Path, transcripts: Path) -> list[Cut]:
    conversations, sides = training_files(audio, transcripts)
    if not conversations:
        raise TandemError(f"{audio}: holds no .sph files. Check data.root, or set data.audio.")
    texts = {path.name.split("-")[0]: path for path in sides}
    recordings = _recordings(conversations)
    supervisions = []
    for recording in recordings:
        for channel, side in enumerate("AB"):
            name = recording.id.replace("sw0", "sw") + side
            if (path := texts.pop(name, None)) is None:
                complain(f"{transcripts}: has no transcript of {name}. Restore it, or move {recording.id} away.")
                continue
            with _reading(path, "a transcript"):
                supervisions += switchboard_recipe.make_segments(path, recording, channel)
    if texts:
        log.warning(f"{audio}: has no audio for {len(texts)} sides, such as {some(list(texts))}. Is a disc missing?")
    return _normalised_cuts(recordings, supervisions, "Switchboard")


def _test_cuts(files: Eval2000) -> list[Cut]:
    recordings = _recordings(files.audio)
    if not (files.stm and files.glm):
        log.warning(
            f"Eval2000 has no {'GLM' if files.stm else 'STM'} file, so it is not scored as NIST does, and error rates "
            "will be higher than published ones. Restore the folder reference of LDC2002T43."
        )
    if files.stm:
        supervisions = read_stm(files.stm, files.glm)
    else:
        folder = next((path.parent for path in files.texts if path.parent.name == "english"), files.texts[0].parent)
        with _reading(folder, "transcripts"):
            supervisions = eval2000_recipe.make_segments(folder)
    for name in sorted({supervision.recording_id for supervision in supervisions} - set(recordings.ids)):
        complain(
            f"{files.audio[0].parent}: has no readable {name}.sph, which the reference of Eval2000 needs. Restore it."
        )
    if not files.stm:
        return _normalised_cuts(recordings, supervisions, "Eval2000")
    cuts = []
    overhanging = []
    for supervision in (supervision for supervision in supervisions if supervision.recording_id in recordings):
        whole = recordings[supervision.recording_id].to_cut()
        if supervision.end > whole.duration + ROUNDING_SECONDS:
            overhanging.append(supervision.id)
        inside = supervision.trim(whole.duration) if supervision.start < whole.duration else supervision
        cuts.append(trim(whole, inside, str(files.stm)))
    if overhanging:
        log.warning(f"{files.stm}: {some(overhanging)} end after their recording, and are cut short there.")
    return cuts


def _recordings(paths: list[Path]) -> RecordingSet:
    recordings = []
    for path in paths:
        with _reading(path, "uncompressed SPHERE"):
            recordings.append(Recording.from_file(path, path.stem.lower()))
    return RecordingSet.from_recordings(recordings)


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Lhotse has no error type of its own
        cause = str(error).partition("\n")[0]
        complain(f"{path}: cannot be read as {what} ({type(error).__name__}: {cause}). Copy or convert it again.")


def _normalised_cuts(recordings: RecordingSet, segments: list[SupervisionSegment], name: str) -> list[Cut]:
    if not any(segment.recording_id in recordings for segment in segments):
        raise TandemError(f"{name}: no recording has a transcript. Check the paths under data.")
    recordings, supervisions = fix_manifests(recordings, SupervisionSet.from_segments(segments))
    cuts = []
    for supervision in sorted(supervisions, key=lambda segment: (segment.recording_id, segment.channel, segment.start)):
        # Lhotse's recipe gives both sides of a Switchboard conversation the speaker of side A.
        speaker = f"{supervision.recording_id}-{'AB'[supervision.channel]}"
        normalised = fastcopy(supervision, speaker=speaker, text=normalise(supervision.text))
        if normalised.text:
            cuts.append(trim(recordings[normalised.recording_id].to_cut(), normalised, name))
    if empty := len(supervisions) - len(cuts):
        log.warning(f"{empty} segments of {name} hold only noises, and are left out.")
    return cuts


def _first(cuts: list[Cut], hours: float) -> list[Cut]:
    seconds = 0.0
    for count, cut in enumerate(cuts, 1):
        seconds += cut.duration
        if seconds >= 3600 * hours:
            return cuts[:count]
    return cuts
