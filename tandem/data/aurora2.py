"""Aurora 2: TIDigits in noise, as headerless 16-bit big-endian files at 8 kHz, named after their words."""

import re
from pathlib import Path

import numpy as np
import soundfile
from lhotse.cut import Cut

from tandem.data.cuts import file_cut
from tandem.data.digit_words import DIGITS
from tandem.data.listing import Listed, Listing
from tandem.errors import TandemError

SAMPLE_RATE = 8000
WORDS = {**dict(zip("Z123456789", DIGITS)), "O": "oh"}
PARTS = {"train/multi": "train", "train/clean": "train_clean", "testa": "a", "testb": "b", "testc": "c"}
NOISES = {
    "train": ("subway", "babble", "car", "exhibition"),
    "a": ("subway", "babble", "car", "exhibition"),
    "b": ("restaurant", "street", "airport", "station"),
    "c": ("subway_mirs", "street_mirs"),
}


def list_aurora2(root: Path) -> Listing:
    """Files such as ``testa/N1_SNR20/FAK_3Z82A.08``, in either letter case and at any depth below ``root``."""
    listing: Listing = {}
    for path in sorted(root.rglob("[!.]*.08")):
        place = re.search(rf"(?:^|/)({'|'.join(PARTS)})(?:/|$)", path.parent.relative_to(root).as_posix().lower())
        name = re.fullmatch(r"([A-Z]+)_([1-9ZO]+)[AB]", path.stem.upper())
        if not place or not name:
            raise TandemError(f"{path}: is not named and placed like testa/N1_SNR20/FAK_3Z82A.08. Move it away.")
        utterance = f"{name[0]}_{path.parent.name}"
        listed = Listed(path, utterance, name[1], " ".join(WORDS[letter] for letter in name[2]))
        listing.setdefault(PARTS[place[1]], []).append(listed)
    if not {"train", "train_clean", "a"} <= set(listing):
        raise TandemError(f"{root}: needs .08 files in train/multi, train/clean and testa. Check data.root.")
    return listing


def convert(listed: Listed, part: str, folder: Path) -> Cut:
    """Copy one file into ``folder`` as FLAC, since Lhotse reads no headerless audio."""
    raw = (audio := Path(listed.audio)).read_bytes()
    if len(raw) % 2 or not raw:
        raise TandemError(f"{listed.audio}: has {len(raw)} bytes, which is not 16-bit audio. Copy it again.")
    path = folder / f"{part}-{listed.id}.flac"
    soundfile.write(path, np.frombuffer(raw, ">i2").astype(np.int16), SAMPLE_RATE)
    cut = file_cut(path, listed.id, listed.speaker, listed.text)
    condition = {"noise": "none", "snr": "clean"}
    if noisy := re.fullmatch(r"N([1-4])_SNR(-?\d+)", audio.parent.name.upper()):
        condition = {"noise": dict(enumerate(NOISES.get(part, ()), 1)).get(int(noisy[1]), noisy[1]), "snr": noisy[2]}
    cut.supervisions[0].custom = {"condition": condition, "origin": audio.stem.upper()}
    return cut
