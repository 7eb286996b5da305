"""The forms in which a recogniser takes a recording, and reading each of them as blocks of samples."""

import io
import math
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from torch import Tensor

from tandem.audio.blocks import BLOCK, RATES, Block
from tandem.audio.files import read_blocks
from tandem.audio.timeline import Timeline
from tandem.audio.waveform import Piece, pause_test, shorten
from tandem.errors import TandemError

LONGEST_WHOLE = 1800  # seconds of a recording that is aligned or extracted, and so cannot be cut
MOST_CHANNELS = 64  # a longer axis of an array is that of the samples
WANTED = (
    "Give a path, the bytes of an audio file, a file opened with 'rb', a pair (samples, rate), or a Hugging Face "
    "audio dict with 'array' and 'sampling_rate'."
)

Audio = str | PathLike | bytes | BinaryIO | tuple[np.ndarray | Tensor, int] | Mapping[str, Any]
"""A recording: a path, the bytes of a file, an open file, samples with their rate, or a Hugging Face audio dict.

Samples are shaped ``[N]``, ``[N, channels]`` or ``[channels, N]``. They are signed integers, or floats in [-1, 1].
"""


class Speech(NamedTuple):
    """The frames of audio whose surplus silence was cut out."""

    frames: Tensor  # [T, D]
    seconds: float
    """The length of the audio as it was given."""
    timeline: Timeline
    """Maps the times of the frames to those of the recording."""
    audio: Piece | None = None
    """What the frames were computed from, with its silence."""

    def whole_frames(self, frame_seconds: float) -> int:
        """The number of frames with the silence put back."""
        return len(self.frames) + round(self.timeline.cut_seconds / frame_seconds)


def shorten_pieces(spoken: Sequence[Piece], cut_silence: bool = True) -> list[tuple[np.ndarray, Timeline]]:
    """Cut the surplus silence out of one speaker's pieces. Returns each one's samples ``[N, 1]`` and timeline."""
    if not cut_silence:
        return [(piece.samples, Timeline(piece.start)) for piece in spoken]
    pauses_matter = pause_test([(piece.samples[:, 0], piece.rate) for piece in spoken])
    return [shorten(piece.samples, piece.rate, piece.start, pauses_matter) for piece in spoken]


def check_recordings(recordings: Any) -> None:
    """Refuse one recording where a list is wanted, since its letters, bytes or rows would pass for recordings."""
    is_one = isinstance(recordings, str | PathLike | bytes | bytearray | memoryview | Mapping | np.ndarray | Tensor)
    is_list_of_paths = isinstance(recordings, np.ndarray) and recordings.dtype.kind in "OU"
    if (is_one and not is_list_of_paths) or hasattr(recordings, "read") or _samples_and_rate(recordings):
        raise TandemError("A list of recordings is wanted here. Put a single recording in a list, as in [audio].")
    if not hasattr(recordings, "__len__"):
        raise TandemError(f"A list of recordings is wanted here, not a {type(recordings).__name__}. Make a list of it.")


def audio_name(audio: Audio) -> str:
    """What messages call the recording."""
    name = audio.get("path") if isinstance(audio, Mapping) else audio
    if hasattr(name, "read") and not isinstance(name, PathLike):
        name = getattr(name, "name", None)
    return str(name) if isinstance(name, str | PathLike) else "The audio"


def audio_blocks(audio: Audio, longest_seconds: float = math.inf) -> Iterator[Block]:
    """All of a recording, in bounded blocks. One that lasts over ``longest_seconds`` is an error."""
    name = audio_name(audio)
    seconds = 0.0
    for block, rate in _blocks(audio, name):
        seconds += len(block) / rate
        if seconds > longest_seconds:
            raise TandemError(f"{name}: lasts over {longest_seconds / 60:g} minutes, the limit. List it in segments.")
        yield block, rate


def _blocks(audio: Any, name: str) -> Iterator[Block]:
    if isinstance(audio, str | PathLike):
        return read_blocks(Path(audio))
    if isinstance(audio, bytes | bytearray | memoryview):
        return _open_file_blocks(io.BytesIO(audio), name)
    if isinstance(audio, Mapping):
        return _blocks(_content_of(audio), name)
    if pair := _samples_and_rate(audio):
        return _array_blocks(*pair)
    if hasattr(audio, "get_all_samples"):  # torchcodec's decoder, which `datasets` gives from its version 4
        decoded = audio.get_all_samples()
        return _array_blocks(decoded.data, decoded.sample_rate)
    if hasattr(audio, "read"):
        return _open_file_blocks(audio, name)
    if isinstance(audio, np.ndarray | Tensor):
        raise TandemError("The samples come without their rate. Give a pair, as in (samples, 16000).")
    raise TandemError(f"An object of type {type(audio).__name__} is not a recording. {WANTED}")


def _content_of(audio: Mapping[str, Any]) -> Any:
    """What a dict of ``datasets``, decoded or not, or of a ``transformers`` pipeline holds."""
    for key in ("array", "raw"):
        if audio.get(key) is not None and audio.get("sampling_rate") is not None:
            return audio[key], audio["sampling_rate"]
    if content := audio.get("bytes") or audio.get("path"):
        return content
    remedy = "Give its value under 'audio'." if "audio" in audio else WANTED
    raise TandemError(f"A dict with the keys {list(audio)} is not a recording. {remedy}")


def _samples_and_rate(audio: Any) -> tuple[Any, Any] | None:
    """The two parts of a pair of samples and a number. SciPy and Gradio put the rate first."""
    if not isinstance(audio, tuple | list) or len(audio) != 2:
        return None
    for samples, rate in (audio, audio[::-1]):
        is_number = isinstance(rate, Real) or getattr(rate, "shape", None) == ()
        if is_number and hasattr(samples, "__len__") and not isinstance(samples, str | bytes):
            return samples, rate
    return None


def _open_file_blocks(file: Any, name: str) -> Iterator[Block]:
    """The audio in the rest of ``file``, which is copied because decoders seek. A file that can seek is put back."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "audio")
        try:
            if not isinstance(file.read(0), bytes):
                raise TandemError(f"{name}: is not open as a binary file. {WANTED}")
            position = file.tell() if getattr(file, "seekable", bool)() else None
            with open(path, "wb") as copy:
                shutil.copyfileobj(file, copy)
            if position is not None:
                file.seek(position)
        except (OSError, ValueError) as error:
            raise TandemError(f"{name}: cannot be read ({error}). Give a file that is open with 'rb'.") from None
        if not path.stat().st_size:
            raise TandemError(f"{name}: has no bytes to read. If it is an open file, rewind it with seek(0).")
        yield from read_blocks(path, name)


def _array_blocks(given: Any, rate: Any) -> Iterator[Block]:
    samples = _by_channel(given)
    if not (float(rate).is_integer() and int(rate) in RATES):
        raise TandemError(f"{rate} is not a sample rate. Give it in hertz, as in 16000.")
    full_scale = -float(np.iinfo(samples.dtype).min) if samples.dtype.kind == "i" else 1
    for start in range(0, max(len(samples), 1), BLOCK):
        yield (samples[start : start + BLOCK] / full_scale).astype(np.float32), int(rate)


def _by_channel(given: Any) -> np.ndarray:
    """An array, a tensor or a list of samples as an array ``[N, channels]``."""
    if isinstance(given, Tensor):
        given = given.detach().cpu()
        given = given.float() if given.is_floating_point() else given  # NumPy has no bfloat16
    try:
        samples = np.asarray(given)
    except ValueError:  # its rows differ in length
        samples = np.asarray(given, object)
    shaped = samples[:, None] if samples.ndim == 1 else samples
    if shaped.ndim == 2 and not 0 < shaped.shape[1] <= MOST_CHANNELS:
        shaped = shaped.T
    if samples.dtype.kind not in "if" or shaped.ndim != 2 or not 0 < shaped.shape[1] <= MOST_CHANNELS:
        raise TandemError(
            f"Samples of type {samples.dtype} and shape {samples.shape} are not audio. "
            "Give floats or signed integers, shaped [samples], [samples, channels] or [channels, samples]."
        )
    # Python's own integers become 64-bit ones, against whose full scale they would be silence.
    if samples.dtype == np.int64 and 0 < np.abs(samples).max(initial=0) <= 2**31:
        raise TandemError(
            "Samples of type int64 do not show their full scale. Give them as int16 or int32, or as floats in [-1, 1]."
        )
    return shaped
