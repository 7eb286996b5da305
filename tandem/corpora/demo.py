"""The demo corpus: synthetic digit strings in generated noise, with no voice in more than one set."""

from pathlib import Path

import numpy as np
from scipy.signal import resample_poly
from tqdm import tqdm

from tandem.corpora.cuts import written_cut
from tandem.corpora.digit_words import DIGITS
from tandem.corpora.espeak import Espeak
from tandem.corpora.splits import Sets

SAMPLE_RATE = 8000
ACCENTS = ("en", "en-us", "en-gb-scotland", "en-gb-x-rp", "en-029", "en-us-nyc")
SNRS = (15, 10, 5, 0)  # dB
HELD_OUT_VOICES = 15  # for each of dev and test
LEVEL = 0.05  # RMS of the speech
# Each of these is drawn uniformly, from the first value up to but not including the second.
DIGITS_PER_STRING = (2, 8)
WORDS_PER_MINUTE = (130, 210)
PITCHES = (30, 70)  # on eSpeak's scale of 0 to 100
EDGE_SAMPLES = (SAMPLE_RATE // 6, SAMPLE_RATE // 3)  # of pause, before and after the speech


def synthesise(folder: Path, per_voice: int, seed: int) -> Sets:
    """Write ``per_voice`` utterances of each voice into ``folder``."""
    espeak = Espeak()
    random = np.random.default_rng(seed)
    sets: Sets = {"train": [], "dev": [], "test": []}
    voices = random.permutation(espeak.variants)
    for index, variant in enumerate(tqdm(voices, desc="synthesise", delay=1, leave=False, disable=None)):
        name = _set_of_voice(index)
        voice = f"{ACCENTS[index % len(ACCENTS)]}+{variant}"
        for take in range(per_voice):
            text = " ".join(random.choice(DIGITS, random.integers(*DIGITS_PER_STRING)))
            words_per_minute = int(random.integers(*WORDS_PER_MINUTE))
            pitch = int(random.integers(*PITCHES))
            speech = espeak.say(text, voice, words_per_minute, pitch)
            speech = resample_poly(speech, SAMPLE_RATE, espeak.sample_rate)
            edges = random.integers(*EDGE_SAMPLES, size=2)
            speech = np.pad(speech * LEVEL / speech.std(), edges)
            snr = SNRS[take % len(SNRS)]
            noisy = speech + LEVEL * 10 ** (-snr / 20) * _noise(len(speech), random)
            cut = written_cut(folder / f"{variant}-{take:03}.flac", noisy, SAMPLE_RATE, str(variant), text)
            cut.supervisions[0].custom = {"condition": {"snr": snr}}
            sets[name].append(cut)
    return sets


def _set_of_voice(index: int) -> str:
    if index < HELD_OUT_VOICES:
        return "test"
    return "dev" if index < 2 * HELD_OUT_VOICES else "train"


def _noise(length: int, random: np.random.Generator) -> np.ndarray:
    """Unit power, with a random slope, a resonance, and a loudness that swells at about the rate of syllables."""
    hertz = np.fft.rfftfreq(length, 1 / SAMPLE_RATE)
    resonance_hertz = random.uniform(300, 3000)
    resonance = 1 + 3 * np.exp(-(((hertz - resonance_hertz) / 250) ** 2))
    slope = random.uniform(0, 1)
    envelope = resonance * (1 + hertz / 200) ** -slope
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal(length)) * envelope, length)
    swell_hertz = random.uniform(1, 6)
    phase = 2 * np.pi * (swell_hertz * np.arange(length) / SAMPLE_RATE + random.random())
    swell_depth = random.uniform(0, 0.8)
    noise *= 1 + swell_depth * np.sin(phase)
    return noise / noise.std()
