"""Features in other toolkits' formats. Each writer returns the file or folder to give to the reader."""

import os
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tandem.data.folder import file_name
from tandem.errors import TandemError

HTK_USER, HTK_WIDEST = 9, 8191


class Extracted(NamedTuple):
    id: str
    frames: np.ndarray  # [T, D]
    speaker: str
    words: list[str] | None


class Timing(NamedTuple):
    sample_rate: int
    frame_seconds: float


def write_kaldi(utterances: Iterable[Extracted], folder: Path, timing: Timing) -> Path:
    """A binary archive, and its index in Kaldi's order."""
    index = []
    with open(archive := folder / "feats.ark", "wb") as file:
        for name, frames, *_ in utterances:
            file.write(name.encode() + b" ")
            index.append(b"%s %s:%d\n" % (name.encode(), os.fsencode(archive), file.tell()))
            rows, columns = frames.shape if len(frames) else (0, 0)
            file.write(b"\0BFM " + struct.pack("<bibi", 4, rows, 4, columns) + frames.astype("<f4").tobytes())
    (folder / "feats.scp").write_bytes(b"".join(sorted(index)))
    return folder / "feats.scp"


def write_htk(utterances: Iterable[Extracted], folder: Path, timing: Timing) -> Path:
    """A big-endian file of the kind USER for each utterance, and a script that lists them."""
    with open(folder / "htk.scp", "wb") as script:
        for name, frames, *_ in utterances:
            if frames.shape[1] > HTK_WIDEST:
                raise TandemError(f"HTK takes {HTK_WIDEST} dimensions, not {frames.shape[1]}. Choose another format.")
            header = struct.pack(">iihh", len(frames), round(timing.frame_seconds * 1e7), 4 * frames.shape[1], HTK_USER)
            (path := folder / f"{file_name(name)}.htk").write_bytes(header + frames.astype(">f4").tobytes())
            script.write(os.fsencode(path) + b"\n")
    return folder / "htk.scp"


def write_numpy(utterances: Iterable[Extracted], folder: Path, timing: Timing) -> Path:
    for name, frames, *_ in utterances:
        np.save(folder / f"{file_name(name)}.npy", frames)
    return folder


def write_lhotse(utterances: Iterable[Extracted], folder: Path, timing: Timing) -> Path:
    """Cuts of NumPy files, without recordings: Lhotse counts a recording's frames by another rule."""
    from lhotse import CutSet, Features, MonoCut, SupervisionSegment

    with CutSet.open_writer(folder / "cuts.jsonl.gz") as writer:
        for own in utterances:
            write_numpy([own], folder, timing)
            seconds = round(len(own.frames) * timing.frame_seconds, 8)
            features = Features(
                "tandem", *own.frames.shape, timing.frame_seconds, timing.sample_rate, 0, seconds, "numpy_files",
                str(folder), f"{file_name(own.id)}.npy", own.id, 0,
            )  # fmt: skip
            said = [SupervisionSegment(own.id, own.id, 0, seconds, text=" ".join(own.words or ()), speaker=own.speaker)]
            writer.write(MonoCut(own.id, 0, seconds, 0, supervisions=said * (own.words is not None), features=features))
    return folder / "cuts.jsonl.gz"


WRITERS = {"kaldi": write_kaldi, "htk": write_htk, "numpy": write_numpy, "lhotse": write_lhotse}
