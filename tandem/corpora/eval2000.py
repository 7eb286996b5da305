"""Eval2000 (Hub5'00): finding its files, and reading NIST's reference from its STM and GLM."""

import logging
import math
import re
from pathlib import Path
from typing import NamedTuple

from lhotse import SupervisionSegment

from tandem.corpora.folder import visible_files
from tandem.errors import TandemError, complain, some
from tandem.formats.text import TRANSCRIPT, read_lines
from tandem.transcripts.clock_times import read_time
from tandem.transcripts.glm import Glm, filter_text

log = logging.getLogger(__name__)

# By the LDC's catalogue numbers, and as its archives unpack.
AUDIO_FOLDERS = ("LDC2002S09", "hub5e_00", "english")
REFERENCE_FOLDERS = ("LDC2002T43", "2000_hub5_eng_eval_tr", "reference")
IGNORED = "ignore_time_segment_in_scoring"
CHANNELS = {"a": 0, "b": 1, "1": 0, "2": 1}


class Eval2000(NamedTuple):
    """The files of the test set: its SPHERE audio, and whichever forms of its reference there are."""

    audio: list[Path]
    texts: list[Path]
    """The LDC's transcripts, which serve only if there is no STM."""
    stm: Path | None
    glm: Path | None


def find_eval2000(root: Path) -> Eval2000:
    """The files below ``root``, through links too."""
    audio = _files_in(root, AUDIO_FOLDERS)
    references = _files_in(root, REFERENCE_FOLDERS)
    found = Eval2000(
        sorted(path for path in audio if path.suffix.lower() == ".sph"),
        sorted(path for path in references if path.suffix == ".txt"),
        _only(references, ".stm", "hub5e00.english.000405.stm"),
        _only(references, ".glm", "en20000405_hub5.glm"),
    )
    if not found.audio or not (found.stm or found.texts):
        raise TandemError(f"{root}: has no .sph files of Eval2000, or no reference for them. Check data.eval2000.")
    return found


def read_stm(path: Path, glm_path: Path | None) -> list[SupervisionSegment]:
    """The segments that NIST scores, with their text mapped by the GLM and in sclite's markup.

    A line is ``recording channel speaker start end <labels> words``, where the labels may lack.
    """
    glm = Glm(glm_path, "reference") if glm_path else None
    supervisions = []
    ignored = 0
    for number, line in read_lines(path, "latin-1", TRANSCRIPT):
        if line.startswith(";;"):
            continue
        fields = line.split()
        start, end = map(read_time, fields[3:5]) if len(fields) >= 5 else (math.nan, math.nan)
        if not 0 <= start <= end < math.inf or fields[1].lower() not in CHANNELS:
            complain(f"{path}, line {number}: expected a recording, A or B, a speaker, a start and an end. Correct it.")
            continue
        text = re.sub(r"^<\S*>", "", " ".join(fields[5:]))
        if IGNORED in text.lower():
            ignored += 1
            continue
        # The published file has these slips, at which NIST's own filter stops.
        words = re.sub(r"<[BE]_ASIDE>", " ", text).replace("((", "(").replace("))", ")").split()
        channel = CHANNELS[fields[1].lower()]
        speaker = f"{fields[0]}-{'AB'[channel]}"
        supervisions.append(
            SupervisionSegment(
                id=f"{speaker}_{round(100 * start):06}-{round(100 * end):06}",
                recording_id=fields[0],
                start=start,
                duration=round(end - start, 8),
                channel=channel,
                speaker=speaker,
                text=" ".join(glm.apply(words) if glm else filter_text(" ".join(words))),
            )
        )
    if ignored:
        log.info(f"{path}: {ignored} segments are marked {IGNORED.upper()}, and are left out")
    return supervisions


def _files_in(root: Path, names: tuple[str, ...]) -> list[Path]:
    """The files of the first folder with one of the ``names``, in ``root`` or else one level below."""
    for name in names:
        one_below = sorted(root.glob(f"*/{name}")) if name != names[-1] else []
        for folder in (root / name, *one_below):
            if folder.is_dir():
                return visible_files(folder)
    raise TandemError(f"{root}: has no folder {names[0]} or {names[1]}. Check data.root, or set data.eval2000.")


def _only(files: list[Path], suffix: str, published_name: str) -> Path | None:
    found = [path for path in files if path.suffix.lower() == suffix]
    published = [path for path in found if path.name == published_name]
    if len(found) > 1 and not published:
        raise TandemError(f"Eval2000 could be scored by any of {some(list(map(str, found)))}. Move the others away.")
    return next(iter(published + found), None)
