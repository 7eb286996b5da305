"""Connected digits, strung together from the Free Spoken Digit Dataset's isolated ones."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tandem.audio.waveform import read_waveform
from tandem.corpora.cuts import seed_for, written_cut
from tandem.corpora.digit_words import DIGITS
from tandem.corpora.listing import AUDIO_SUFFIXES, Listed, Listing
from tandem.corpora.splits import Sets
from tandem.errors import TandemError

SAMPLE_RATE = 8000
FIRST_DEV_TAKE = 5
FIRST_TRAIN_TAKE = 10
LONGEST = 7  # digits in a string
EDGE_SECONDS = (0.15, 0.3)  # the range of the pause at either end of a string
PAUSE_SECONDS = (0.03, 0.2)  # and of one between two digits
PAUSE_CHANCE = 0.3
FLOOR_DB = -45  # of the hiss under a string, relative to its speech, so that pauses are not digital silence


def list_fsdd(root: Path) -> Listing:
    """The isolated digits of each set. Takes 0 to 4 are the corpus's test set; 5 to 9 are dev, and the rest train."""
    folder = root / "recordings" if (root / "recordings").is_dir() else root
    listing: Listing = {"train": [], "dev": [], "test": []}
    for path in sorted(folder.glob("[!.]*")):
        if path.suffix.lower() in AUDIO_SUFFIXES:
            if not (match := re.fullmatch(r"(\d)_(.+)_(\d+)", path.stem)):
                raise TandemError(f"{path}: is not named digit_speaker_take. Rename it or move it away.")
            digit, speaker, take = match.groups()
            listing[_set_of_take(int(take))].append(Listed(path, path.stem, speaker, DIGITS[int(digit)]))
    if empty := [part for part, listed in listing.items() if not listed]:
        raise TandemError(f"{folder}: has no recordings for {', '.join(empty)}. Set data.root to the FSDD folder.")
    return listing


def choose_strings(recordings: Sequence[Listed], words: int, random: np.random.Generator) -> Iterator[list[Listed]]:
    """Strings of one speaker each, with at least ``words`` words in all. All recordings are used about equally."""
    speakers = defaultdict(list)
    for listed in recordings:
        speakers[listed.speaker].append(listed)
    for takes in speakers.values():
        speaker_words = -(-words * len(takes) // len(recordings))  # in proportion, rounded up
        shuffles = [random.permutation(len(takes)) for _ in range(speaker_words // len(takes) + 1)]
        order = np.concatenate(shuffles)[:speaker_words]
        while len(order):
            length = random.integers(1, LONGEST + 1)
            chosen, order = np.split(order, [length])
            yield [takes[index] for index in chosen]


def write_strings(listing: Listing, words: dict[str, int], folder: Path, seed: int) -> Sets:
    """Join isolated digits into clean strings, and return their cuts.

    Args:
        listing: The isolated digits of each set.
        words: For each set, the least number of words in all its strings.
        folder: Where the audio is written.
        seed: Of the choice of digits, the pauses and the hiss.
    """
    sets: Sets = {}
    for name, recordings in listing.items():
        random = np.random.default_rng(seed_for(seed, name))
        audio = {listed.id: read_waveform(Path(listed.audio), SAMPLE_RATE).numpy() for listed in recordings}
        sets[name] = []
        for number, string in enumerate(choose_strings(recordings, words[name], random)):
            speaker = string[0].speaker
            text = " ".join(listed.text for listed in string)
            samples = _join([audio[listed.id] for listed in string], random)
            cut = written_cut(folder / f"{speaker}-{name}{number:05}.flac", samples, SAMPLE_RATE, speaker, text)
            cut.supervisions[0].custom = {"recordings": [listed.id for listed in string]}
            sets[name].append(cut)
    return sets


def _set_of_take(take: int) -> str:
    if take < FIRST_DEV_TAKE:
        return "test"
    return "dev" if take < FIRST_TRAIN_TAKE else "train"


def _join(clips: list[np.ndarray], random: np.random.Generator) -> np.ndarray:
    def pause(seconds: tuple[float, float]) -> np.ndarray:
        return np.zeros(round(random.uniform(*seconds) * SAMPLE_RATE))

    parts = [pause(EDGE_SECONDS), clips[0]]
    for clip in clips[1:]:
        parts += [pause(PAUSE_SECONDS), clip] if random.random() < PAUSE_CHANCE else [clip]
    samples = np.concatenate([*parts, pause(EDGE_SECONDS)])
    hiss_level = np.concatenate(clips).std() * 10 ** (FLOOR_DB / 20)
    return samples + hiss_level * random.standard_normal(len(samples))
