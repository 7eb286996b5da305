"""Lhotse's augmentation of audio and of frames, keeping track of which label belongs to each frame.

Labels were aligned to audio without its surplus silence, so that is the audio which the transforms get. Each
utterance's supervision carries its number. Wherever a transform moves or stretches the speech, Lhotse does the same to
the supervision, and the utterance is cut out there again::

    the labelled audio     |sssssssssssss|
    after the transforms   |pppp|ssssssssss|pppppppp|     faster, padded, and mixed with noise
    what is trained on          |ssssssssss|              with the labels squeezed to fit
"""

import copy
import io
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile
import torch
from lhotse import AudioSource, CutSet, MonoCut, Recording, RecordingSet, load_manifest
from lhotse.cut import Cut
from lhotse.dataset.signal_transforms import SpecAugment, time_warp
from lhotse.utils import fastcopy
from torch import Tensor

from tandem.corpora.cuts import file_cut, load_cut, seed_for
from tandem.corpora.listing import AUDIO_SUFFIXES
from tandem.errors import TandemError
from tandem.runtime.instantiate import instantiate

NUMBER = "tandem_utterance"  # the custom field of a supervision that has the number of its utterance
LONGEST_LOSS = 0.02  # seconds that a transform may cut off an utterance, as by rounding
LONGEST_CAUSE = 300  # characters of a transform's error that a message quotes

Calls = Mapping[str, Mapping[str, Any]]
"""Transforms by the keys of their settings, in order, each as a ``_target_`` with its arguments."""


class Spoken(NamedTuple):
    """The ``waveform`` ``[N]`` of the utterance with that ``number`` in its set."""

    number: int
    waveform: Tensor


class CutAugmentation:
    """Makes and applies the transforms of one process.

    Args:
        cut_transforms: Each maps a ``CutSet`` to another, as ``CutMix`` does. Its argument ``cuts`` may be a path.
        input_transforms: Each maps frames ``[1, T, D]`` to as many others, as ``SpecAugment`` does.
        sample_rate: The rate of the waveforms, in hertz.
    """

    def __init__(self, cut_transforms: Calls, input_transforms: Calls, sample_rate: int) -> None:
        self.sample_rate = sample_rate
        self.cut_transforms = {key: self._made(key, call) for key, call in cut_transforms.items()}
        self.input_transforms = {key: self._made(key, call) for key, call in input_transforms.items()}

    def _made(self, key: str, call: Mapping[str, Any]) -> Callable[[Any], Any]:
        if isinstance(call.get("cuts"), str):
            call = {**call, "cuts": read_noise(f"{key}.cuts", Path(call["cuts"]).expanduser(), self.sample_rate)}
        return instantiate(key, call)

    @contextmanager
    def seeded(self, seed: int) -> Iterator[None]:
        """Meanwhile all that the transforms draw follows from ``seed``. The caller's own generators are not moved."""
        for key, transform in {**self.cut_transforms, **self.input_transforms}.items():
            _reseed(transform, seed_for(seed, key))
        python_state = random.getstate()
        numpy_state = np.random.get_state()
        try:
            with torch.random.fork_rng(devices=[]):
                random.seed(seed)
                np.random.seed(seed % 2**32)
                torch.default_generator.manual_seed(seed)
                yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)

    def of_audio(self, utterances: Sequence[Spoken], cuts: Sequence[Cut]) -> list[Spoken]:
        """Send a batch of ``utterances`` through the cut transforms. ``cuts`` describes all utterances, by number."""
        if not self.cut_transforms:
            return list(utterances)
        batch = CutSet.from_cuts(_in_memory(spoken, cuts[spoken.number], self.sample_rate) for spoken in utterances)
        for key, transform in self.cut_transforms.items():
            with _failures_of(key):
                batch = CutSet.from_cuts(transform(batch))
        changed = [spoken for cut in batch for spoken in self._utterances_in(cut)]
        if not changed:
            raise TandemError(
                f"{', '.join(self.cut_transforms)}: no utterance of a batch is left. Keep the cuts' supervisions."
            )
        return changed

    def _utterances_in(self, cut: Cut) -> Iterator[Spoken]:
        rate = self.sample_rate
        waveform = load_cut(cut, rate)
        for supervision in cut.supervisions:
            if NUMBER not in (supervision.custom or {}):  # it came with the noise
                continue
            if supervision.start < -LONGEST_LOSS or supervision.end > cut.duration + LONGEST_LOSS:
                raise TandemError(
                    f"{', '.join(self.cut_transforms)}: a part of {supervision.id} was cut off, so its transcript no "
                    "longer fits. Use transforms that keep whole utterances."
                )
            first = max(round(supervision.start * rate), 0)
            yield Spoken(supervision.custom[NUMBER], waveform[first : first + round(supervision.duration * rate)])

    def of_frames(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """Send one utterance's ``frames`` ``[T, D]`` through the input transforms.

        Returns:
            The new frames ``[T, D]``, and the number of the old frame that each has come from, ``[T]``.
        """
        origins = torch.arange(len(frames))
        for key, transform in self.input_transforms.items():
            with _failures_of(key):
                if isinstance(transform, SpecAugment):
                    changed, origins = _spec_augmented(transform, frames, origins)
                else:
                    changed = transform(frames[None])[0]
            if changed.shape != frames.shape:
                raise TandemError(
                    f"{key}: maps frames {list(frames.shape)} to {list(changed.shape)}, which the labels and the "
                    "network do not fit. Keep their shape, or change the audio by one of cut_transforms."
                )
            frames = changed
        return frames, origins


def _spec_augmented(transform: SpecAugment, frames: Tensor, origins: Tensor) -> tuple[Tensor, Tensor]:
    """SpecAugment does not say how it warped time. So the frames' numbers are warped with them, before the masking."""
    if random.random() > transform.p:
        return frames, origins
    if transform.time_warp_factor is not None and transform.time_warp_factor >= 1:
        numbers = torch.arange(len(frames), dtype=frames.dtype)
        warped = time_warp(torch.cat([frames, numbers[:, None]], dim=1), transform.time_warp_factor)
        frames = warped[:, :-1]
        origins = origins[warped[:, -1].round().long().clamp(0, len(frames) - 1)]
    masking = copy.copy(transform)
    masking.time_warp_factor = None
    masking.p = 1
    return masking(frames[None])[0], origins


def _reseed(transform: Any, seed: int) -> None:
    """Several of Lhotse's transforms have a generator of their own, which would draw the same on every rank."""
    attributes = getattr(transform, "__dict__", {})
    if "rng" in attributes and transform.rng is None:  # CutMix would make it at its first call
        transform.rng = random.Random()
    own_seed = attributes.get("seed")
    for value in attributes.values():
        if isinstance(value, random.Random):
            value.seed(seed + own_seed if isinstance(own_seed, int) else seed)


@contextmanager
def _failures_of(key: str) -> Iterator[None]:
    try:
        yield
    except TandemError:
        raise
    except Exception as error:  # Lhotse mostly asserts
        cause = " ".join(str(error).split())[:LONGEST_CAUSE]
        raise TandemError(f"{key} failed ({type(error).__name__}: {cause}). Check its arguments.") from error


def _in_memory(spoken: Spoken, cut: Cut, sample_rate: int) -> MonoCut:
    """A cut with the id and the supervision of ``cut``, and the audio of ``spoken``."""
    samples = spoken.waveform.numpy()
    seconds = len(samples) / sample_rate
    wav = io.BytesIO()
    soundfile.write(wav, samples, sample_rate, "FLOAT", format="WAV")
    recording = Recording(cut.id, [AudioSource("memory", [0], wav.getvalue())], sample_rate, len(samples), seconds)
    (original,) = cut.supervisions
    supervision = fastcopy(
        original,
        recording_id=cut.id,
        start=0.0,
        duration=seconds,
        channel=0,
        alignment=None,  # its times are those of the audio with all its silence
        custom={**(original.custom or {}), NUMBER: spoken.number},
    )
    return MonoCut(cut.id, 0.0, seconds, 0, [supervision], recording=recording)


def noise_files(folder: Path) -> list[Path]:
    """The audio files in ``folder``, at any depth."""
    return sorted(path for path in folder.rglob("[!.]*") if path.suffix.lower() in AUDIO_SUFFIXES)


def read_noise(key: str, path: Path, sample_rate: int) -> CutSet:
    """The audio in a folder, or in a manifest of cuts or recordings, at ``sample_rate``. Errors name ``key``."""
    if not path.exists():
        raise TandemError(f"{key}: {path} does not exist. Give a folder of audio, or a Lhotse manifest.")
    if path.is_dir():
        clips = [file_cut(file, f"noise-{index}", "", "") for index, file in enumerate(noise_files(path))]
    else:
        with _failures_of(f"{key}: reading {path}"):
            manifest = load_manifest(path)
            clips = list(CutSet.from_manifests(manifest) if isinstance(manifest, RecordingSet) else manifest or ())
    if not clips or not all(isinstance(clip, Cut) for clip in clips):
        raise TandemError(f"{key}: {path} holds no audio. Give a folder of audio, or a manifest of cuts or recordings.")
    clips = [clip.drop_supervisions() for clip in clips]
    return CutSet.from_cuts(clip if clip.sampling_rate == sample_rate else clip.resample(sample_rate) for clip in clips)
