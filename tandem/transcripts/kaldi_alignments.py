"""Reading the phones of Kaldi's alignments, from a folder with ``ali.*.gz``, ``final.mdl`` and ``phones.txt``."""

import gzip
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from tandem.errors import TandemError
from tandem.formats.text import normalised, read_lines

POSITION_SUFFIXES = ("_I", "_B", "_E", "_S")  # by the bits ``WORD_START`` and ``WORD_END``
ARCHIVES = "ali.*.gz"
BINARY = b"\0B"
KEY = re.compile(rb"\s*(\S+)[ \t]?")
SIZED_INTEGER = np.dtype([("bytes", "i1"), ("value", "<i4")])


class KaldiPhones(NamedTuple):
    """One utterance's phones as ``file`` has them, the first frame of each ``[P]``, and the number of frames."""

    file: Path
    names: list[str]
    starts: np.ndarray
    num_frames: int


class Transitions(NamedTuple):
    """What each transition-id means, as tables that it indexes."""

    phone: np.ndarray
    state: np.ndarray  # Kaldi's transition-state
    is_loop: np.ndarray
    ends_phone: np.ndarray

    def phone_starts(self, ids: np.ndarray) -> np.ndarray:
        """The first frame of each phone of ``ids`` ``[T]``. Self-loops may follow the transition out of a state."""
        stays = self.is_loop[ids] & (np.diff(self.state[ids], prepend=-1) == 0)
        moves = np.flatnonzero(~stays)
        return moves[np.append(True, self.ends_phone[ids[moves]])[:-1]]


def alignment_files(folder: Path) -> list[Path]:
    """The model, the phones, and then the archives. There are none if ``folder`` has no archive."""
    archives = sorted(folder.glob(ARCHIVES))
    files = [folder / "final.mdl", folder / "phones.txt"] if archives else []
    if missing := [path for path in files if not path.is_file()]:
        raise TandemError(f"{missing[0]}: is missing. Copy the one that the alignments were made with beside them.")
    return files + archives


def read_alignments(folder: Path, encoding: str | None = None) -> Iterator[tuple[str, KaldiPhones]]:
    """Each utterance's id with its phones. ``encoding`` serves for a ``phones.txt`` that is not Unicode."""
    model, symbols, *archives = alignment_files(folder)
    transitions = read_transitions(model)
    names = _read_symbols(symbols, encoding)
    if unnamed := set(transitions.phone[1:].tolist()) - set(names):
        raise TandemError(f"{symbols}: lacks the phone number {min(unnamed)} of {model}. Copy the model's own.")
    for archive in archives:
        for utterance, ids in _read_archive(archive):
            if len(ids) == 0:  # as Kaldi marks a failure
                continue
            if ids.min() < 1 or ids.max() >= len(transitions.phone):
                raise _other_model(archive, utterance, model)
            starts = transitions.phone_starts(ids)
            phones = transitions.phone[ids[starts]]
            if not np.array_equal(np.repeat(phones, np.diff(starts, append=len(ids))), transitions.phone[ids]):
                raise _other_model(archive, utterance, model)
            yield utterance, KaldiPhones(archive, [names[phone] for phone in phones.tolist()], starts, len(ids))


def read_transitions(model: Path) -> Transitions:
    """Read the transition model with which a binary model of any kind begins."""
    with open(model, "rb") as file:
        try:
            return _transitions(file)
        except (ValueError, LookupError, struct.error):
            raise TandemError(
                f"{model}: does not begin with a binary transition model of Kaldi. If it is text, convert it with "
                "copy-transition-model --binary=true."
            ) from None


def _transitions(file: BinaryIO) -> Transitions:
    def expect(tokens: bytes) -> None:
        if file.read(len(tokens)) != tokens:
            raise ValueError(tokens)

    def number(kind: str = "i") -> int:
        expect(b"\4")
        return struct.unpack(f"<{kind}", file.read(4))[0]

    def integer_vector() -> list[int]:
        return np.frombuffer(file.read(4 * number()), "<i4").tolist()

    def targets_of_state() -> list[int]:
        for _ in range(pdfs_in_state):
            number()
        return [target for target, _probability in ((number(), number("f")) for _ in range(number()))]

    expect(BINARY + b"<TransitionModel> <Topology> ")
    integer_vector()  # the phones
    shape_of_phone = integer_vector()
    num_shapes = number()
    pdfs_in_state = 1
    if num_shapes == -1:  # as in chain models, whose self-loops have pdfs of their own
        num_shapes = number()
        pdfs_in_state = 2
    shapes = [[targets_of_state() for _ in range(number())] for _ in range(num_shapes)]
    expect(b"</Topology> " + (b"<Triples> " if pdfs_in_state == 1 else b"<Tuples> "))
    rows = [(0, -1, False, False)]  # transition-ids count from 1
    for state in range(number()):
        phone, hmm_state, *_ = (number() for _ in range(2 + pdfs_in_state))
        shape = shapes[shape_of_phone[phone]]
        rows += [(phone, state, target == hmm_state, target == len(shape) - 1) for target in shape[hmm_state]]
    return Transitions(*map(np.array, zip(*rows)))


def _read_symbols(path: Path, encoding: str | None) -> dict[int, str]:
    names = {}
    for line_number, line in read_lines(path, encoding):
        fields = line.split()
        if len(fields) != 2 or not fields[1].isdecimal():
            raise TandemError(f"{path}, line {line_number}: expected a phone and its number. Correct the line.")
        names[int(fields[1])] = fields[0]
    return names


def _read_archive(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Each key with its integers, in binary or as text."""
    try:
        content = gzip.decompress(path.read_bytes())
        position = 0
        while key := KEY.match(content, position):
            position = key.end()
            if content.startswith(BINARY + b"\4", position):
                (count,) = struct.unpack_from("<I", content, position + len(BINARY) + 1)
                ids = np.frombuffer(content, SIZED_INTEGER, 1 + count, position + len(BINARY))["value"][1:]
                position += len(BINARY) + SIZED_INTEGER.itemsize * (1 + count)
            else:
                end = content.index(b"\n", position)
                ids = np.array(content[position:end].split(), np.int32)
                position = end
            yield normalised(key[1].decode()), ids
    except (EOFError, zlib.error, gzip.BadGzipFile, ValueError, OverflowError, struct.error):
        raise TandemError(f"{path}: is damaged, or is no gzipped archive of alignments. Align again.") from None


def _other_model(archive: Path, utterance: str, model: Path) -> TandemError:
    return TandemError(f"{archive}: {utterance} was not aligned with {model}. Put the model that aligned it there.")
