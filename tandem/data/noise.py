"""Mixing noise into speech with Lhotse, at SNRs that refer to the speech and not to its pauses."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from lhotse.cut import Cut, MixedCut, MixTrack
from lhotse.utils import fastcopy

from tandem.data.cuts import file_cut, load_cut, seed_for
from tandem.data.listing import AUDIO_SUFFIXES
from tandem.errors import TandemError

FRAME_SECONDS = 0.02
ACTIVE_MARGIN_DB = 15.9  # a frame is speech if it is within this of the speech level; the margin of ITU-T P.56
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
    """The mean power of the frames that are within the margin of that mean."""
    powers = _frame_powers(samples, sample_rate)
    level = float(powers.mean())
    for _ in range(10):
        level = float(powers[powers >= level * 10 ** (-ACTIVE_MARGIN_DB / 10)].mean())
    return level


class Noise:
    """The clips of one kind, each cut to its longest stretch with no digital silence."""

    def __init__(self, kind: str, paths: Sequence[Path]) -> None:
        self.kind = kind
        self._clips: list[Cut] = []
        for path in paths:
            cut = file_cut(path, f"{kind}-{path.stem}", "", "").drop_supervisions()
            sounding = _frame_powers(load_cut(cut, cut.sampling_rate).numpy(), cut.sampling_rate) > SILENT
            starts, ends = np.flatnonzero(np.diff(sounding, prepend=False, append=False)).reshape(-1, 2).T
            if not len(starts):
                raise TandemError(f"{path}: this noise is all silence. Remove the file.")
            longest = (ends - starts).argmax()
            offset, duration = (float(frames * FRAME_SECONDS) for frames in (starts[longest], (ends - starts)[longest]))
            self._clips.append(cut.truncate(offset=offset, duration=duration, preserve_id=True))
        seconds = np.array([clip.duration for clip in self._clips])
        self._chances = seconds / seconds.sum()

    def mix(self, speech: Cut, activity_db: float, snr: float, seed: int) -> Cut:
        """``speech`` with random stretches of noise end to end under it, each ``snr`` below the speech.

        Lhotse measures a whole cut, so it is told the SNR less ``activity_db``, the excess of the speech's power.
        """
        random = np.random.default_rng(seed_for(seed, speech.id, self.kind, snr))
        rate = speech.sampling_rate
        name = f"{speech.id}_{self.kind}_{snr:g}dB"
        tracks = [MixTrack(labelled(speech, self.kind, f"{snr:g}"))]
        done = 0
        while done < speech.num_samples:
            clip = self._clips[random.choice(len(self._clips), p=self._chances)]
            clip = clip if clip.sampling_rate == rate else clip.resample(rate)
            length = min(speech.num_samples - done, clip.num_samples)
            offset = int(random.integers(clip.num_samples - length + 1))
            piece = fastcopy(clip, start=clip.start + offset / rate, duration=length / rate)
            tracks.append(MixTrack(piece, offset=done / rate, snr=snr - activity_db))
            done += length
        return MixedCut(name, tracks)


def activity_db(speech: Cut) -> float:
    """How much louder the speech is than the whole cut."""
    samples = load_cut(speech, speech.sampling_rate).numpy()
    if not samples.any():
        return 0.0
    return float(10 * np.log10(speech_power(samples, speech.sampling_rate) / np.mean(samples**2)))


def labelled(cut: Cut, noise: str = "none", snr: str = "clean") -> Cut:
    """With its condition, and the id that all its noisy copies share."""
    custom = {"condition": {"noise": noise, "snr": snr}, "origin": cut.id}
    return cut.map_supervisions(lambda own: fastcopy(own, custom={**(own.custom or {}), **custom}))


def _frame_powers(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    size = max(min(round(FRAME_SECONDS * sample_rate), len(samples)), 1)
    return np.square(samples[: len(samples) // size * size], dtype=np.float64).reshape(-1, size).mean(1)
