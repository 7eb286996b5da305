"""Opening users' audio files: by libsndfile where it can be trusted, and by FFmpeg's libraries otherwise."""

import logging
import os
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO, NamedTuple

import soundfile

from tandem.audio.blocks import BLOCK, RATES, Block, in_whole_blocks, unreadable
from tandem.audio.ogg import is_one_whole_stream
from tandem.errors import TandemError

log = logging.getLogger(__name__)

SPHERE_HEADER_BYTES = 1024
ID3_HEADER_BYTES = 10
WIDEBAND = 16000  # hertz: a higher rate adds little that tells words apart
_rates_warned_of: set[tuple[int, int]] = set()

Warn = Callable[[str], object]


class Shape(NamedTuple):
    """An audio file's sample ``rate`` in hertz, its ``samples`` in each channel, and its number of ``channels``."""

    rate: int
    samples: int
    channels: int


def exact_shape(path: Path) -> Shape | None:
    """The shape of a file that libsndfile can seek in and whose header is true. Any other must be decoded."""
    try:
        with open(path, "rb") as file:
            if _is_mpeg_audio(file) or _wav_goes_on(file):
                return None
            file.seek(0)
            with soundfile.SoundFile(file) as sound:
                if sound.format == "MP3" or not sound.seekable() or sound.samplerate not in RATES:
                    return None
                shape = Shape(sound.samplerate, sound.frames, sound.channels)
                if sound.format == "OGG":  # a seek would decode seconds of it, and miss damage and a second stream
                    return shape if is_one_whole_stream(file) else None
                if sound.frames:
                    sound.seek(sound.frames - 1)
                whole = len(sound.read(1)) == min(sound.frames, 1)
                return shape if whole else None
    except soundfile.SoundFileError:
        return None
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def read_blocks(path: Path, name: str | None = None, warn: Warn = log.warning) -> Iterator[Block]:
    """All of a file, in bounded blocks of one rate and one number of channels. There is always one, if perhaps empty.

    Args:
        path: The file. Its format is told by its content.
        name: What messages call it, if not its path.
        warn: Is told of damage that was passed over, and of tracks that were left out.
    """
    name = name or str(path)
    if shape := exact_shape(path):
        yield from _exact_blocks(path, shape, name, warn)
        return
    with open(path, "rb") as file:
        header = file.read(SPHERE_HEADER_BYTES)
    if not (header.startswith(b"NIST_1A") and b"embedded-" in header):
        yield from _decoded_blocks(path, name, warn)
    elif decoder := shutil.which("sph2pipe"):
        yield from command_blocks([decoder, "-f", "wav", "-p", str(path.absolute())], warn)
    else:
        raise TandemError(
            f"{name}: is compressed SPHERE, and its decoder sph2pipe is not on the PATH. Install it from the LDC."
        )


def command_blocks(command: str | list[str], warn: Warn = log.warning) -> Iterator[Block]:
    """The audio that a program writes, as ``read_blocks`` gives it. A string goes to the shell."""
    shown = command if isinstance(command, str) else " ".join(command)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "audio")
        with open(path, "wb") as output:
            result = subprocess.run(
                command, shell=isinstance(command, str), stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE
            )
        if result.returncode:
            stderr = result.stderr.decode(errors="replace").strip()[-200:]
            raise TandemError(f"`{shown}` ended with status {result.returncode} ({stderr}). Try it in this folder.")
        yield from read_blocks(path, f"The output of `{shown}`", warn)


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


def _exact_blocks(path: Path, shape: Shape, name: str, warn: Warn) -> Iterator[Block]:
    """libsndfile stops at damage, so FFmpeg takes over from the block that holds it."""
    blocks_read = 0
    try:
        with open(path, "rb") as file, soundfile.SoundFile(file) as sound:
            for _ in range(0, max(shape.samples, 1), BLOCK):
                yield sound.read(BLOCK, "float32", always_2d=True), shape.rate
                blocks_read += 1
    except soundfile.SoundFileError:
        warnings: list[str] = []
        seconds = BLOCK / shape.rate
        end = min((blocks_read + 1) * seconds, shape.samples / shape.rate)
        where = f"between {blocks_read * seconds:.1f} and {end:.1f} s"
        yield from islice(_decoded_blocks(path, name, warnings.append), blocks_read, None)
        for warning in warnings or [
            f"{name}: is damaged {where}. The bad part is passed over, so words may be missing."
        ]:
            warn(warning)


def _decoded_blocks(path: Path, name: str, warn: Warn) -> Iterator[Block]:
    from tandem.audio.containers import decode

    try:
        with open(path, "rb") as file:
            ignore_length = _wav_goes_on(file)
            file.seek(0)
            yield from in_whole_blocks(decode(file, name, warn, ignore_length))
    except OSError as error:
        raise unreadable(name, error) from None


def _is_mpeg_audio(file: BinaryIO) -> bool:
    """Whether a frame of MP3 or AAC follows any ID3 tag. libsndfile's decoder would print its own complaints."""
    start = file.read(ID3_HEADER_BYTES)
    if start.startswith(b"ID3"):
        tag_bytes = sum(byte << 7 * place for place, byte in enumerate(reversed(start[-4:])))  # seven bits to a byte
        file.seek(tag_bytes, os.SEEK_CUR)
        start = file.read(2)
    return start[:2] >= b"\xff\xe0"  # the eleven bits that start a frame


def _wav_goes_on(file: BinaryIO) -> bool:
    """Whether this is a WAV file with samples after the length that it declares, as an unfinished recording has."""
    size = os.fstat(file.fileno()).st_size
    file.seek(0)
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
