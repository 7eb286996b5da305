"""Features and frame labels in other toolkits' formats. Each writer returns the path to give to the reader."""

import os
import struct
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tandem.corpora.folder import file_name
from tandem.corpora.stored_features import HTK_UNITS_PER_SECOND
from tandem.errors import TandemError
from tandem.export.output_folder import published

HTK_USER = 9  # the parameter kind of features that HTK did not compute
HTK_WIDEST = 8191  # dimensions: the header holds a frame's bytes in a signed 16-bit integer


class Extracted(NamedTuple):
    """One utterance's features. ``words`` is None if it has no transcript."""

    id: str
    frames: np.ndarray  # [T, D]
    speaker: str
    words: list[str] | None


class Timing(NamedTuple):
    """The sample rate in hertz that features are computed at, and the times of their frames in seconds."""

    sample_rate: int
    frame_seconds: float
    offset: float = 0.0
    """When frame 0 starts. A frame stands for the middle of its window, so that is later than the audio's start."""


def write_kaldi(utterances: Iterable[Extracted], folder: Path, timing: Timing) -> Path:
    """A binary archive of float matrices, and its index."""
    return _write_ark(((name, kaldi_matrix(frames)) for name, frames, *_ in utterances), folder / "feats.ark")


def kaldi_matrix(matrix: np.ndarray) -> bytes:
    """Kaldi's binary form of a ``matrix`` of floats."""
    rows, columns = matrix.shape if len(matrix) else (0, 0)
    return b"FM " + struct.pack("<bibi", 4, rows, 4, columns) + matrix.astype("<f4").tobytes()


def write_kaldi_labels(utterances: Iterable[tuple[str, np.ndarray]], archive: Path) -> Path:
    """A binary ``archive`` of each id's integers ``[T]``, as Kaldi keeps alignments, and its index."""

    def vector(labels: np.ndarray) -> bytes:
        integers = np.empty(1 + len(labels), [("bytes", "i1"), ("value", "<i4")])
        integers["bytes"] = 4
        integers["value"] = np.append(len(labels), labels)
        return integers.tobytes()

    return _write_ark(((name, vector(labels)) for name, labels in utterances), archive)


def write_symbols(symbols: Iterable[str], path: Path) -> None:
    """An OpenFst symbol table, numbered from 0."""
    path.write_text("".join(f"{symbol} {number}\n" for number, symbol in enumerate(symbols)), "utf-8")


def write_sorted_archive(objects: Iterable[tuple[str, bytes]], archive: Path) -> dict[str, int]:
    """Write a Kaldi archive whose keys are in the order of ``LC_ALL=C sort``, as ``ark,s,cs:`` needs.

    Args:
        objects: Each key, in any order, with all the bytes that follow it and its space. They wait in a file, so that
            memory does not follow their number.
        archive: The file to write.

    Returns:
        The offset of each object, by its key and in the order of the archive.
    """
    places = []
    offsets = {}
    with tempfile.TemporaryFile(dir=archive.parent) as unsorted:
        for name, content in objects:
            places.append((name.encode(), unsorted.tell(), len(content)))
            unsorted.write(content)
        with open(archive, "wb") as file:
            for key, start, length in sorted(places):
                file.write(key + b" ")
                offsets[key.decode()] = file.tell()
                unsorted.seek(start)
                file.write(unsorted.read(length))
    return offsets


def _write_ark(objects: Iterable[tuple[str, bytes]], archive: Path) -> Path:
    """Write binary ``objects`` by key. Returns the index, which lies beside ``archive``."""
    offsets = write_sorted_archive(((name, b"\0B" + content) for name, content in objects), archive)
    path = os.fsencode(published(archive.absolute()))
    index = archive.with_suffix(".scp")
    index.write_bytes(b"".join(b"%s %s:%d\n" % (name.encode(), path, offset) for name, offset in offsets.items()))
    return published(index)


def write_htk(utterances: Iterable[Extracted], folder: Path, timing: Timing) -> Path:
    """A big-endian file of the kind USER for each utterance, and a script that lists them."""
    with open(folder / "htk.scp", "wb") as script:
        for name, frames, *_ in utterances:
            if frames.shape[1] > HTK_WIDEST:
                raise TandemError(f"HTK takes {HTK_WIDEST} dimensions, not {frames.shape[1]}. Choose another format.")
            period = round(timing.frame_seconds * HTK_UNITS_PER_SECOND)
            frame_bytes = 4 * frames.shape[1]
            header = struct.pack(">iihh", len(frames), period, frame_bytes, HTK_USER)
            path = folder / f"{file_name(name)}.htk"
            path.write_bytes(header + frames.astype(">f4").tobytes())
            script.write(os.fsencode(published(path)) + b"\n")
    return published(folder / "htk.scp")


def write_numpy(utterances: Iterable[Extracted], folder: Path, timing: Timing) -> Path:
    """A ``.npy`` file ``[T, D]`` for each utterance."""
    for name, frames, *_ in utterances:
        np.save(folder / f"{file_name(name)}.npy", frames)
    return published(folder)


def write_lhotse(utterances: Iterable[Extracted], folder: Path, timing: Timing) -> Path:
    """Cuts of NumPy files, without recordings: Lhotse counts a recording's frames by another rule."""
    from lhotse import CutSet, Features, MonoCut, SupervisionSegment

    with CutSet.open_writer(folder / "cuts.jsonl.gz") as writer:
        for utterance in utterances:
            write_numpy([utterance], folder, timing)
            name, frames, speaker, words = utterance
            num_frames, num_features = frames.shape
            seconds = round(num_frames * timing.frame_seconds, 8)
            features = Features(
                type="tandem",
                num_frames=num_frames,
                num_features=num_features,
                frame_shift=timing.frame_seconds,
                sampling_rate=timing.sample_rate,
                start=0,
                duration=seconds,
                storage_type="numpy_files",
                storage_path=str(published(folder)),
                storage_key=f"{file_name(name)}.npy",
                recording_id=name,
                channels=0,
            )
            supervisions = []
            if words is not None:
                supervisions.append(SupervisionSegment(name, name, 0, seconds, text=" ".join(words), speaker=speaker))
            writer.write(MonoCut(name, 0, seconds, 0, supervisions=supervisions, features=features))
    return published(folder / "cuts.jsonl.gz")


WRITERS = {"kaldi": write_kaldi, "htk": write_htk, "numpy": write_numpy, "lhotse": write_lhotse}
