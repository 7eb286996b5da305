"""Connected digits, strung together from the Free Spoken Digit Dataset's isolated ones."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tandem.data.cuts import seed_for, written_cut
from tandem.data.digit_words import DIGITS
from tandem.data.listing import AUDIO_SUFFIXES, Listed, Listing
from tandem.data.splits import Sets
from tandem.data.waveform import read_waveform
from tandem.errors import TandemError

SAMPLE_RATE = 8000
LONGEST = 7
EDGE_SECONDS = (0.15, 0.3)
PAUSE_SECONDS = (0.03, 0.2)
PAUSE_CHANCE = 0.3
FLOOR_DB = -45  # of the hiss under a string, relative to its speech, so that pauses are not digital silence


def list_fsdd(root: Path) -> Listing:
    """Takes 0 to 4 are the corpus's test set; 5 to 9 are dev, and the rest train."""
    folder = root / "recordings" if (root / "recordings").is_dir() else root
    listing: Listing = {"train": [], "dev": [], "test": []}
    for path in sorted(folder.glob("[!.]*")):
        if path.suffix.lower() in AUDIO_SUFFIXES:
            if not (name := re.fullmatch(r"(\d)_(.+)_(\d+)", path.stem)):
                raise TandemError(f"{path}: is not named digit_speaker_take. Rename it or move it away.")
            part = "test" if int(name[3]) < 5 else "dev" if int(name[3]) < 10 else "train"
            listing[part].append(Listed(path, path.stem, name[2], DIGITS[int(name[1])]))
    if empty := [part for part, listed in listing.items() if not listed]:
        raise TandemError(f"{folder}: has no recordings for {', '.join(empty)}. Set data.root to the FSDD folder.")
    return listing


def choose_strings(recordings: Sequence[Listed], words: int, random: np.random.Generator) -> Iterator[list[Listed]]:
    """Strings of one speaker each, with at least ``words`` words in all. All recordings are used about equally."""
    speakers = defaultdict(list)
    for listed in recordings:
        speakers[listed.speaker].append(listed)
    for own in speakers.values():
        share = -(-words * len(own) // len(recordings))
        order = np.concatenate([random.permutation(len(own)) for _ in range(share // len(own) + 1)])[:share]
        while len(order):
            chosen, order = np.split(order, [random.integers(1, LONGEST + 1)])
            yield [own[index] for index in chosen]


def write_strings(listing: Listing, words: dict[str, int], folder: Path, seed: int) -> Sets:
    """Write clean strings with ``words[set]`` words into ``folder``."""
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


def _join(clips: list[np.ndarray], random: np.random.Generator) -> np.ndarray:
    def pause(seconds: tuple[float, float]) -> np.ndarray:
        return np.zeros(round(random.uniform(*seconds) * SAMPLE_RATE))

    parts = [pause(EDGE_SECONDS), clips[0]]
    for clip in clips[1:]:
        parts += [pause(PAUSE_SECONDS), clip] if random.random() < PAUSE_CHANCE else [clip]
    samples = np.concatenate([*parts, pause(EDGE_SECONDS)])
    return samples + np.concatenate(clips).std() * 10 ** (FLOOR_DB / 20) * random.standard_normal(len(samples))
