"""Opening users' audio files: by libsndfile where it can be trusted, and by FFmpeg's libraries otherwise."""

import logging
import os
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from tandem.audio.ogg import is_one_whole_stream
from tandem.errors import TandemError

log = logging.getLogger(__name__)

BLOCK = 1 << 18  # samples
RATES = range(1000, 768_001)  # hertz; a file that states any other is refused
SPHERE_HEADER_BYTES = 1024
WIDEBAND = 16000  # hertz: a higher rate adds little that tells words apart
_rates_warned_of: set[tuple[int, int]] = set()

Block = tuple[np.ndarray, int]
"""Samples ``[N, channels]`` in float32, and their rate."""


class Shape(NamedTuple):
    """An audio file's sample ``rate`` in hertz, its ``samples`` in each channel, and its number of ``channels``."""

    rate: int
    samples: int
    channels: int


def exact_shape(path: Path) -> Shape | None:
    """The shape of a file that libsndfile can seek in and whose header is true. Any other must be decoded."""
    try:
        with open(path, "rb") as file:
            if _wav_goes_on(file):
                return None
            file.seek(0)
            with soundfile.SoundFile(file) as sound:
                if sound.format == "MP3" or not sound.seekable() or sound.samplerate not in RATES:
                    return None
                shape = Shape(sound.samplerate, sound.frames, sound.channels)
                if sound.subtype == "OPUS":  # a seek would decode seconds of it, and miss a second stream
                    return shape if is_one_whole_stream(file) else None
                if sound.frames:
                    sound.seek(sound.frames - 1)
                whole = len(sound.read(1)) == min(sound.frames, 1)
                return shape if whole else None
    except soundfile.SoundFileError:
        return None
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def read_blocks(path: Path) -> Iterator[Block]:
    """All of a file, in bounded pieces. There is always one, if perhaps empty."""
    if shape := exact_shape(path):
        try:
            with open(path, "rb") as file, soundfile.SoundFile(file) as sound:
                for _ in range(0, max(shape.samples, 1), BLOCK):
                    yield sound.read(BLOCK, "float32", always_2d=True), shape.rate
        except soundfile.SoundFileError as error:
            raise unreadable(path, error) from None
        return
    with open(path, "rb") as file:
        header = file.read(SPHERE_HEADER_BYTES)
    if not (header.startswith(b"NIST_1A") and b"embedded-" in header):
        yield from _decode(path)
    elif decoder := shutil.which("sph2pipe"):
        yield from command_blocks([decoder, "-f", "wav", "-p", str(path.absolute())])
    else:
        raise TandemError(
            f"{path}: is compressed SPHERE, and its decoder sph2pipe is not on the PATH. Install it from the LDC."
        )


def command_blocks(command: str | list[str]) -> Iterator[Block]:
    """The audio that a program writes. A string goes to the shell."""
    shown = command if isinstance(command, str) else " ".join(command)
    with tempfile.NamedTemporaryFile() as output:
        shell = isinstance(command, str)
        result = subprocess.run(command, shell=shell, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE)
        if result.returncode:
            stderr = result.stderr.decode(errors="replace").strip()[-200:]
            raise TandemError(f"`{shown}` ended with status {result.returncode} ({stderr}). Try it in this folder.")
        try:
            yield from read_blocks(Path(output.name))
        except TandemError as error:
            raise TandemError(str(error).replace(output.name, f"The output of `{shown}`")) from None


def unreadable(name: Path | str, error: Exception | str) -> TandemError:
    """The error to raise for the audio called ``name``, with the cause that a library gave in ``error``."""
    cause = getattr(error, "error_string", None) or getattr(error, "strerror", None) or str(error).partition("\n")[0]
    return TandemError(
        f"{name}: cannot be read as audio ({cause.rstrip('.')}). Check the path, or convert the file to WAV or FLAC."
    )


def narrowband_warning(name: str, rate: int, model_rate: int) -> str | None:
    """What to say of audio at ``rate`` hertz that lacks part of the band of features at ``model_rate``, if it does."""
    if rate >= min(model_rate, WIDEBAND):
        return None
    return (
        f"{name} is sampled at {rate} Hz and the features at {model_rate} Hz, so it lacks their upper band. A model of "
        f"wider audio makes many more errors on it. For such audio, train with data.sample_rate={rate}."
    )


def warn_if_narrowband(name: str, rate: int, model_rate: int) -> None:
    """Log ``narrowband_warning``, once for each pair of rates."""
    if (rate, model_rate) not in _rates_warned_of and (warning := narrowband_warning(name, rate, model_rate)):
        _rates_warned_of.add((rate, model_rate))
        log.warning(warning)


def _decode(path: Path) -> Iterator[Block]:
    import av

    rate = 0
    try:
        # A playlist would otherwise make FFmpeg open other files, or the network.
        options = {"protocol_whitelist": "none"}
        with open(path, "rb") as file:
            if _wav_goes_on(file):
                options["ignore_length"] = "1"
            file.seek(0)
            with av.open(_Nameless(file), "r", options=options, metadata_errors="ignore") as container:
                to_floats = av.AudioResampler("fltp")
                for frame in container.decode(audio=0) if container.streams.audio else ():
                    for block in to_floats.resample(frame):
                        if (rate := block.sample_rate) not in RATES:
                            raise unreadable(path, f"Its sample rate is {rate}")
                        yield block.to_ndarray().T, rate
    except (av.FFmpegError, OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if not rate:
        raise unreadable(path, "It holds no sound")


class _Nameless:
    """A file that FFmpeg must know by its content."""

    def __init__(self, file: BinaryIO) -> None:
        self.read = file.read
        self.tell = file.tell
        self._seek = file.seek

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return self._seek(offset, whence)
        except OSError:
            return -1


def _wav_goes_on(file: BinaryIO) -> bool:
    """Whether this is a WAV file with samples after the length that it declares, as an unfinished recording has."""
    size = os.fstat(file.fileno()).st_size
    start = file.read(12)
    if start[:4] + start[8:] != b"RIFFWAVE":
        return False
    while len(header := file.read(8)) == 8:
        name, length = struct.unpack("<4sI", header)
        end = file.seek(length + length % 2, os.SEEK_CUR)
        if name == b"data":
            file.seek(end - length % 2)  # not every writer pads
            following = file.read(9).removeprefix(b"\0" * (length % 2))
            if size - end < 8 or following[:3] in (b"ID3", b"TAG"):
                return False
            is_chunk_name = all(32 <= byte < 127 for byte in following[:4])  # printable ASCII
            chunk_length = int.from_bytes(following[4:8], "little")
            return not (is_chunk_name and chunk_length < size)
    return False
