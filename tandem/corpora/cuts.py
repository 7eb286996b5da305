"""Utterances as Lhotse cuts with one supervision each."""

import hashlib
import io
import logging
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from lhotse import AudioSource, MonoCut
from lhotse.audio.backend import LibsndfileBackend, set_current_audio_backend
from lhotse.cut import Cut, MixedCut
from lhotse.utils import compute_num_samples, fastcopy
from torch import Tensor

from tandem.audio.blocks import unreadable
from tandem.audio.channels import mono
from tandem.audio.decoded_cache import DECODED
from tandem.audio.files import Shape, read_blocks, warn_if_narrowband
from tandem.audio.waveform import to_mono
from tandem.corpora.listing import Listed
from tandem.corpora.recordings import DECODE, make_cut
from tandem.corpora.utterances import Utterance
from tandem.errors import TandemError

log = logging.getLogger(__name__)

HIGHEST_PEAK = 0.99  # of full scale, in the audio that is written
OPUS_SUFFIXES = (".opus", ".ogg")


class AudioBackend(LibsndfileBackend):
    """Reads with libsndfile, but for whole Opus files, which have a faster decoder."""

    def read_audio(
        self, path_or_fd: Any, offset: float = 0.0, duration: float | None = None, **options: Any
    ) -> tuple[np.ndarray, int]:
        if not offset and isinstance(path_or_fd, str) and path_or_fd.lower().endswith(OPUS_SUFFIXES):
            with soundfile.SoundFile(path_or_fd) as sound:
                rate = sound.samplerate
                length = sound.frames
                is_opus = sound.subtype == "OPUS"
            if is_opus and (duration is None or compute_num_samples(duration, rate) == length):
                path = Path(path_or_fd)
                if (samples := DECODED.samples(path, lambda: _whole_opus(path, rate, length))) is not None:
                    return samples[None], rate
        return super().read_audio(path_or_fd, offset, duration, **options)


def _whole_opus(path: Path, rate: int, length: int) -> np.ndarray | None:
    from tandem.audio.opus import decode_whole

    with open(path, "rb") as file:
        return decode_whole(file, rate, length)


# Lhotse's default back end hands the name of every SPHERE file to a shell, unquoted.
set_current_audio_backend(AudioBackend())


def file_cut(path: Path, name: str, speaker: str, text: str) -> MonoCut:
    """The first channel of a whole file, of any length, as one utterance with the id ``name``."""
    try:
        info = soundfile.info(str(path))
    except soundfile.SoundFileError as error:
        raise unreadable(path, error) from None
    shape = Shape(info.samplerate, info.frames, info.channels)
    listed = Listed(path, name, speaker, text, recording=name)
    return make_cut(listed, path, shape, (0, info.frames / info.samplerate))


def written_cut(path: Path, samples: np.ndarray, sample_rate: int, speaker: str, text: str) -> MonoCut:
    """Save ``samples`` ``[N]`` as 16-bit audio, scaled down if they would clip; the file's stem is the utterance id."""
    attenuation = max(np.abs(samples).max() / HIGHEST_PEAK, 1)
    soundfile.write(path, samples / attenuation, sample_rate, subtype="PCM_16")
    return file_cut(path, path.stem, speaker, text)


def describe(cut: Cut) -> Utterance:
    """The ``Utterance`` of a cut that has exactly one supervision."""
    (supervision,) = cut.supervisions
    custom = supervision.custom or {}
    condition = custom.get("condition")
    labels = {key: str(value) for key, value in condition.items()} if isinstance(condition, dict) else {}
    words = unicodedata.normalize("NFC", supervision.text).split()
    return Utterance(cut.id, speaker_of(cut), words, cut.duration, labels, str(custom.get("origin", cut.id)))


def speaker_of(cut: Cut) -> str:
    return str(cut.supervisions[0].speaker or cut.id)


def sources(cut: Cut) -> Iterator[AudioSource]:
    """Where the audio comes from, for each track of a mixture."""
    if isinstance(cut, MixedCut):
        for track in cut.tracks:
            yield from sources(track.cut)
    elif getattr(cut, "recording", None):
        yield from cut.recording.sources


def load_cut(cut: Cut, sample_rate: int) -> Tensor:
    """The waveform ``[N]`` at ``sample_rate`` hertz, with channels averaged."""
    warn_if_narrowband(f"The utterance {cut.id}", cut.sampling_rate, sample_rate)
    return to_mono(load_channels(cut), cut.sampling_rate, sample_rate, cut.id)


def load_channels(cut: Cut) -> np.ndarray:
    """The samples ``[N, channels]`` at the cut's own rate."""
    try:
        samples = _decoded(cut).load_audio() if cut.duration else np.zeros((1, 0), np.float32)
    except TandemError:
        raise
    except Exception as error:  # Lhotse re-raises whatever its back end raised
        where = " or ".join(str(source.source)[:200] for source in sources(cut))
        raise unreadable(f"{where} (utterance {cut.id})", error) from None
    return samples.T


def _decoded(cut: Cut) -> Cut:
    """``cut`` with the audio in memory of each file that Lhotse could not read exactly."""
    if isinstance(cut, MixedCut):
        return fastcopy(cut, tracks=[fastcopy(track, cut=_decoded(track.cut)) for track in cut.tracks])
    if not (cut.custom or {}).get(DECODE) or not cut.has_recording:
        return cut
    path = Path(cut.recording.sources[0].source)
    blocks, rates = zip(*read_blocks(path, warn=log.debug))  # the warnings were given when the cut was made
    wav = io.BytesIO()
    soundfile.write(wav, mono(np.concatenate(blocks), str(path)), rates[0], "FLOAT", format="WAV")
    in_memory = AudioSource("memory", [0], wav.getvalue())
    return fastcopy(cut, recording=fastcopy(cut.recording, sources=[in_memory]))


def seed_for(*names: object) -> int:
    """A random seed that depends on nothing but ``names``."""
    return int.from_bytes(hashlib.sha256(repr(names).encode()).digest()[:8], "little")
