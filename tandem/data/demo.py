"""The demo corpus: synthetic digit strings in generated noise, with no voice in more than one set."""

from pathlib import Path

import numpy as np
from scipy.signal import resample_poly
from tqdm import tqdm

from tandem.data.cuts import written_cut
from tandem.data.digit_words import DIGITS
from tandem.data.espeak import Espeak
from tandem.data.splits import Sets

SAMPLE_RATE = 8000
ACCENTS = ("en", "en-us", "en-gb-scotland", "en-gb-x-rp", "en-029", "en-us-nyc")
SNRS = (15, 10, 5, 0)
HELD_OUT_VOICES = 15  # for each of dev and test
LEVEL = 0.05  # RMS of the speech


def synthesise(folder: Path, per_voice: int, seed: int) -> Sets:
    """Write ``per_voice`` utterances of each voice into ``folder``."""
    espeak = Espeak()
    random = np.random.default_rng(seed)
    sets: Sets = {"train": [], "dev": [], "test": []}
    voices = random.permutation(espeak.variants)
    for index, variant in enumerate(tqdm(voices, desc="synthesise", delay=1, leave=False, disable=None)):
        name = "test" if index < HELD_OUT_VOICES else "dev" if index < 2 * HELD_OUT_VOICES else "train"
        voice = f"{ACCENTS[index % len(ACCENTS)]}+{variant}"
        for take in range(per_voice):
            text = " ".join(random.choice(DIGITS, random.integers(2, 8)))
            speech = espeak.say(text, voice, int(random.integers(130, 210)), int(random.integers(30, 70)))
            speech = resample_poly(speech, SAMPLE_RATE, espeak.sample_rate)
            speech = np.pad(speech * LEVEL / speech.std(), random.integers(SAMPLE_RATE // 6, SAMPLE_RATE // 3, 2))
            snr = SNRS[take % len(SNRS)]
            noisy = speech + LEVEL * 10 ** (-snr / 20) * _noise(len(speech), random)
            cut = written_cut(folder / f"{variant}-{take:03}.flac", noisy, SAMPLE_RATE, str(variant), text)
            cut.supervisions[0].custom = {"condition": {"snr": snr}}
            sets[name].append(cut)
    return sets


def _noise(length: int, random: np.random.Generator) -> np.ndarray:
    """Unit power, with a random slope, a resonance, and a loudness that swells at about the rate of syllables."""
    hertz = np.fft.rfftfreq(length, 1 / SAMPLE_RATE)
    peak = 1 + 3 * np.exp(-(((hertz - random.uniform(300, 3000)) / 250) ** 2))
    shape = peak * (1 + hertz / 200) ** -random.uniform(0, 1)
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal(length)) * shape, length)
    phase = 2 * np.pi * (random.uniform(1, 6) * np.arange(length) / SAMPLE_RATE + random.random())
    noise *= 1 + random.uniform(0, 0.8) * np.sin(phase)
    return noise / noise.std()
