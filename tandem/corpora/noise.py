"""Mixing noise into speech with Lhotse, at SNRs that refer to the speech and not to its pauses."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from lhotse import SupervisionSegment
from lhotse.cut import Cut, MixedCut, MixTrack
from lhotse.utils import fastcopy

from tandem.audio.levels import runs_of
from tandem.corpora.cuts import file_cut, load_cut, seed_for
from tandem.corpora.listing import AUDIO_SUFFIXES
from tandem.errors import TandemError

FRAME_SECONDS = 0.02
ACTIVE_MARGIN_DB = 15.9  # a frame is speech if it is within this of the speech level; the margin of ITU-T P.56
LEVEL_ITERATIONS = 10  # of choosing the active frames and measuring their level
SILENT = 1e-9  # the power of a noise frame that counts as digital silence
DEV_SHARE = 0.25  # of the training noise's source recordings

Clips = dict[str, list[Path]]
"""By kind of noise."""


def list_noise(root: Path) -> dict[str, Clips]:
    """``root/{train,dev,test}/{kind}/*``. Without ``dev``, some source recordings of ``train`` are held out.

    Clips whose names differ only in a last ``-A``, ``-B`` and so on come from one recording, and stay together.
    """
    found: dict[str, Clips] = {"train": {}, "dev": {}, "test": {}}
    for part, kinds in found.items():
        for path in sorted(root.glob(f"{part}/*/[!.]*")):
            if path.suffix.lower() in AUDIO_SUFFIXES:
                kinds.setdefault(path.parent.name, []).append(path)
    if not found["train"] or not set(found["train"]) <= set(found["test"]):
        raise TandemError(f"{root}: needs audio in train/KIND/, and in test/KIND/ for each kind. Check data.noise.")
    for kind, paths in found["train"].items():
        if kind not in found["dev"]:
            source = {path: re.sub(r"-[A-Z]$", "", path.stem) for path in paths}
            ranked = sorted(set(source.values()), key=seed_for)
            if len(ranked) < 2:
                raise TandemError(f"{paths[0].parent}: has one recording, and dev needs another. Add one.")
            held_out = ranked[: max(round(DEV_SHARE * len(ranked)), 1)]
            found["dev"][kind] = [path for path in paths if source[path] in held_out]
            found["train"][kind] = [path for path in paths if source[path] not in held_out]
    return found


def speech_power(samples: np.ndarray, sample_rate: int) -> float:
    """The active speech level of ``samples`` ``[N]``: the mean power of the frames within the margin of that mean."""
    powers = _frame_powers(samples, sample_rate)
    level = float(powers.mean())
    for _ in range(LEVEL_ITERATIONS):
        is_active = powers >= level * 10 ** (-ACTIVE_MARGIN_DB / 10)
        level = float(powers[is_active].mean())
    return level


class Noise:
    """The clips of one kind, each cut to its longest stretch with no digital silence."""

    def __init__(self, kind: str, paths: Sequence[Path]) -> None:
        self.kind = kind
        self._clips: list[Cut] = []
        for path in paths:
            cut = file_cut(path, f"{kind}-{path.stem}", "", "").drop_supervisions()
            sounding = _frame_powers(load_cut(cut, cut.sampling_rate).numpy(), cut.sampling_rate) > SILENT
            starts, ends = runs_of(sounding).T
            if not len(starts):
                raise TandemError(f"{path}: this noise is all silence. Remove the file.")
            lengths = ends - starts
            longest = lengths.argmax()
            offset = float(starts[longest] * FRAME_SECONDS)
            duration = float(lengths[longest] * FRAME_SECONDS)
            self._clips.append(cut.truncate(offset=offset, duration=duration, preserve_id=True))
        seconds = np.array([clip.duration for clip in self._clips])
        self._chances = seconds / seconds.sum()

    def mix(self, speech: Cut, activity_db: float, snr: float, seed: int) -> Cut:
        """``speech`` with random stretches of noise end to end under it.

        Args:
            speech: A clean utterance.
            activity_db: What the function of this name gives for ``speech``. Lhotse measures a whole cut, pauses and
                all, so it is told the SNR less this.
            snr: Of the active speech over each stretch of noise, in decibels.
            seed: With the cut's id, the kind of noise and the SNR, it decides the stretches.
        """
        random = np.random.default_rng(seed_for(seed, speech.id, self.kind, snr))
        rate = speech.sampling_rate
        name = f"{speech.id}_{self.kind}_{snr:g}dB"
        tracks = [MixTrack(labelled(speech, self.kind, f"{snr:g}"))]
        covered_samples = 0
        while covered_samples < speech.num_samples:
            clip = self._clips[random.choice(len(self._clips), p=self._chances)]
            clip = clip if clip.sampling_rate == rate else clip.resample(rate)
            length = min(speech.num_samples - covered_samples, clip.num_samples)
            offset = int(random.integers(clip.num_samples - length + 1))
            piece = fastcopy(clip, start=clip.start + offset / rate, duration=length / rate)
            tracks.append(MixTrack(piece, offset=covered_samples / rate, snr=snr - activity_db))
            covered_samples += length
        return MixedCut(name, tracks)


def activity_db(speech: Cut) -> float:
    """By how many decibels the active speech is louder than the whole cut."""
    samples = load_cut(speech, speech.sampling_rate).numpy()
    if not samples.any():
        return 0.0
    return float(10 * np.log10(speech_power(samples, speech.sampling_rate) / np.mean(samples**2)))


def labelled(cut: Cut, noise: str = "none", snr: str = "clean") -> Cut:
    """``cut`` with its condition, and the id that all its noisy copies share."""
    custom = {"condition": {"noise": noise, "snr": snr}, "origin": cut.id}

    def with_labels(supervision: SupervisionSegment) -> SupervisionSegment:
        return fastcopy(supervision, custom={**(supervision.custom or {}), **custom})

    return cut.map_supervisions(with_labels)


def _frame_powers(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    size = max(min(round(FRAME_SECONDS * sample_rate), len(samples)), 1)
    return np.square(samples[: len(samples) // size * size], dtype=np.float64).reshape(-1, size).mean(1)
