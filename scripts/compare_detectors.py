"""How much soft speech each speech detector loses, and how much silence it leaves.

pip install silero-vad webrtcvad-wheels
python scripts/compare_detectors.py data=librispeech data.root=DIR --limit 20

Each trial is a loud utterance, a soft one and five seconds of pause, all in the same noise. The speech to keep is the
frames of the soft utterance that lie within 10 dB of its level before the noise is added.
"""

import argparse
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from scipy.signal import lfilter

from tandem.audio.levels import near
from tandem.audio.silence import find_silence
from tandem.config.compose import compose_job
from tandem.corpora.cuts import load_cut, seed_for
from tandem.pipeline.corpus_sets import choose_sets

RATE = 16000
FRAME = 320  # samples
LOUD_DB = -20
SOFT_DB = -55
PAUSE_SECONDS = 5
MARGIN_SECONDS = 0.35  # that the other detectors keep beside speech, as Tandem's does
NOISE_FILTERS = {  # the numerator and the denominator of a filter for white noise
    "hiss": ([1], [1]),
    "rumble": ([1], [1, -0.98]),
    "speech-shaped noise": ([1, -1], np.convolve([1, -0.9], [1, -0.92])),
}
CONDITIONS = [("hiss", 15), ("hiss", 5), ("hiss", -5), ("rumble", 0), ("speech-shaped noise", 0)]

Detector = Callable[[np.ndarray], np.ndarray]
"""Takes samples, and gives a mask of those to cut."""


def outside_speech(is_speech: list[bool], frame: int, length: int) -> np.ndarray:
    """The mask of ``length`` samples to cut, from a decision for each ``frame`` samples."""
    kept = np.repeat(near(np.array(is_speech), round(MARGIN_SECONDS * RATE / frame)), frame)
    return ~np.pad(kept, (0, length - len(kept)), mode="edge")


def silero(threshold: float) -> Detector:
    from silero_vad import load_silero_vad

    model = load_silero_vad()
    frame = 512

    def detect(samples: np.ndarray) -> np.ndarray:
        whole_frames = torch.from_numpy(samples[: len(samples) // frame * frame])
        with torch.no_grad():
            probabilities = model.audio_forward(whole_frames[None], RATE)[0]
        return outside_speech((probabilities > threshold).tolist(), frame, len(samples))

    return detect


def webrtc(aggressiveness: int) -> Detector:
    import webrtcvad

    def detect(samples: np.ndarray) -> np.ndarray:
        vad = webrtcvad.Vad(aggressiveness)
        integers = np.round(samples.clip(-1, 1) * 32767).astype("<i2")
        frames = integers[: len(integers) // FRAME * FRAME].reshape(-1, FRAME)
        return outside_speech([vad.is_speech(frame.tobytes(), RATE) for frame in frames], FRAME, len(samples))

    return detect


DETECTORS: dict[str, Callable[[], Detector]] = {
    "Tandem": lambda: lambda samples: find_silence(samples, RATE, lambda: True).surplus,
    "Tandem's levels alone": lambda: lambda samples: find_silence(samples, RATE, lambda: True).by_level,
    "Silero, threshold 0.5": lambda: silero(0.5),
    "Silero, threshold 0.15": lambda: silero(0.15),
    "WebRTC, mode 0": lambda: webrtc(0),
}


def frame_power(samples: np.ndarray) -> np.ndarray:
    return samples[: len(samples) // FRAME * FRAME].reshape(-1, FRAME).var(1)


def at_level(samples: np.ndarray, decibels: float) -> np.ndarray:
    """Scaled so that the frames within 20 dB of the loudest have this mean power."""
    power = frame_power(samples)
    return samples / np.sqrt(power[power > power.max() / 100].mean()) * 10 ** (decibels / 20)


def in_noise(samples: np.ndarray, kind: str, decibels: float, random: np.random.Generator) -> np.ndarray:
    noise = lfilter(*NOISE_FILTERS[kind], random.normal(size=len(samples)))
    return (samples + noise / noise.std() * 10 ** (decibels / 20)).astype(np.float32)


def measure(detect: Detector, utterances: list[np.ndarray]) -> dict[str, float]:
    """The percentage of the soft speech that is lost in each condition, and of the pauses that is left in all."""
    random = np.random.default_rng(0)
    counted = defaultdict(list)
    audio_seconds = 0.0
    cpu_seconds = 0.0
    for first, second in zip(utterances[::2], utterances[1::2]):
        loud = at_level(first, LOUD_DB)
        soft = at_level(second, SOFT_DB)
        is_speech = np.repeat(frame_power(soft) > 10 ** ((SOFT_DB - 10) / 10), FRAME)
        clean = np.concatenate([loud, soft, np.zeros(PAUSE_SECONDS * RATE)])
        for kind, snr in CONDITIONS:
            noisy = in_noise(clean, kind, SOFT_DB - snr, random)
            started = time.process_time()
            cut = detect(noisy)
            cpu_seconds += time.process_time() - started
            audio_seconds += len(noisy) / RATE
            counted[f"lost in {kind} at {snr} dB"].append(cut[len(loud) :][: len(is_speech)][is_speech])
            counted["pause left"].append(~cut[-PAUSE_SECONDS * RATE :])
    percentages = {name: 100 * np.concatenate(masks).mean() for name, masks in sorted(counted.items())}
    return {**percentages, "CPU seconds for an hour": 3600 * cpu_seconds / audio_seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("overrides", nargs="+")
    parser.add_argument("--set", default="dev")
    parser.add_argument("--limit", type=int, default=20, help="a fixed random choice of so many utterances")
    options = parser.parse_intermixed_args()
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as scratch:
        (cuts,) = choose_sets(compose_job(*options.overrides).data, [options.set], "dev", Path(scratch)).values()
        cuts = sorted(cuts, key=lambda cut: seed_for(cut.id))[: options.limit]
        utterances = [load_cut(cut, RATE).numpy() for cut in cuts]
    print(f"{len(utterances) // 2} trials, {sum(map(len, utterances[1::2])) / RATE:.0f} s of soft utterances")
    for name, load in DETECTORS.items():
        started = time.process_time()
        detect = load()
        detect(utterances[0][: 2 * RATE])
        figures = {"CPU seconds to start": time.process_time() - started, **measure(detect, utterances)}
        print(f"{name}: " + ", ".join(f"{label} {value:.1f}" for label, value in figures.items()), flush=True)


if __name__ == "__main__":
    main()
