"""Aurora 2: TIDigits in noise, as headerless 16-bit files at 8 kHz, named after their words."""

import re
from pathlib import Path

import numpy as np
import soundfile
from lhotse.cut import Cut

from tandem.corpora.cuts import file_cut
from tandem.corpora.digit_words import DIGITS
from tandem.corpora.folder import visible_files
from tandem.corpora.listing import Listed, Listing
from tandem.errors import TandemError

SAMPLE_RATE = 8000
WORDS = {**dict(zip("Z123456789", DIGITS)), "O": "oh"}
FILES_TRIED = 3  # of each folder, to find its byte order
SMOOTHER = 0.7  # the published order stands unless the other makes the steps between samples this much smaller
NOISES = {
    "train": ("subway", "babble", "car", "exhibition"),
    "a": ("subway", "babble", "car", "exhibition"),
    "b": ("restaurant", "street", "airport", "station"),
    "c": ("subway_mirs", "street_mirs"),
}


def list_aurora2(root: Path) -> Listing:
    """Files such as ``testa/N1_SNR20/FAK_3Z82A.08``, in either letter case and at any depth below ``root``."""
    listing: Listing = {}
    for path in sorted(path for path in visible_files(root) if path.suffix == ".08"):
        part = _part_of(path.parent.relative_to(root).as_posix().lower())
        match = re.fullmatch(r"([A-Z]+)_([1-9ZO]+)[AB]", path.stem.upper())
        if not part or not match:
            raise TandemError(f"{path}: is not named and placed like testa/N1_SNR20/FAK_3Z82A.08. Move it away.")
        utterance = f"{match[0]}_{path.parent.name}"
        speaker = match[1]
        text = " ".join(WORDS[letter] for letter in match[2])
        listing.setdefault(part, []).append(Listed(path, utterance, speaker, text))
    if not {"train", "train_clean", "a"} <= set(listing):
        raise TandemError(f"{root}: needs .08 files in train/multi, train/clean and testa. Check data.root.")
    return listing


def _part_of(folder: str) -> str | None:
    """The set that a folder's path in lower case stands for, if any."""
    if test_set := re.search(r"(?<![a-z])(?:test|set|testset)[/_ -]?([abc])(?![a-z])", folder):
        return test_set[1]
    if training := re.search(r"train(?:ing)?[/_ -]?(clean|multi)(?!\d)|(clean|multi)[a-z]*[_ -]?train", folder):
        return "train_clean" if "clean" in training.groups() else "train"
    if "test" in folder:
        return None
    if "multi" in folder or re.search(r"train(?:ing)?/(?:n\d_snr-?\d+|clean\d)$", folder):
        return "train"
    return "train_clean" if re.search(r"(?:^|/)clean$", folder) else None


def little_endian_folders(listing: Listing) -> set[Path]:
    """The folders whose files were copied with their bytes swapped.

    Speech changes little from sample to sample, and read in the wrong byte order it jumps about like loud noise.
    """
    folders: dict[Path, list[Path]] = {}
    for audio in (Path(listed.audio) for part in listing.values() for listed in part):
        folders.setdefault(audio.parent, []).append(audio)
    swapped = set()
    for folder, files in folders.items():
        raw = b"".join(data[: len(data) // 2 * 2] for data in map(Path.read_bytes, files[:FILES_TRIED]))
        if _roughness(raw, "<i2") < SMOOTHER * _roughness(raw, ">i2"):
            swapped.add(folder)
    return swapped


def _roughness(raw: bytes, dtype: str) -> int:
    """The sum of the steps between neighbouring samples, if ``raw`` is read as ``dtype``."""
    samples = np.frombuffer(raw, dtype).astype(np.int64)
    return int(np.abs(np.diff(samples)).sum())


def convert(listed: Listed, part: str, folder: Path, little_endian: bool = False) -> Cut:
    """Copy one file into ``folder`` as FLAC, since Lhotse reads no headerless audio.

    Args:
        listed: The file and its transcript.
        part: Its set: ``train``, ``train_clean``, ``a``, ``b`` or ``c``.
        folder: Where the copy goes.
        little_endian: Whether its bytes are swapped, as ``little_endian_folders`` finds.

    Returns:
        The copy's cut, labelled with its noise and SNR.
    """
    audio = Path(listed.audio)
    raw = audio.read_bytes()
    if len(raw) % 2 or not raw:
        raise TandemError(f"{listed.audio}: has {len(raw)} bytes, which is not 16-bit audio. Copy it again.")
    path = folder / f"{part}-{listed.id}.flac"
    soundfile.write(path, np.frombuffer(raw, "<i2" if little_endian else ">i2").astype(np.int16), SAMPLE_RATE)
    cut = file_cut(path, listed.id, listed.speaker, listed.text)
    condition = {"noise": "none", "snr": "clean"}
    if noisy := re.fullmatch(r"N([1-4])_SNR(-?\d+)", audio.parent.name.upper()):
        noise_number, snr = noisy.groups()
        noise_names = dict(enumerate(NOISES.get(part, ()), 1))
        condition = {"noise": noise_names.get(int(noise_number), noise_number), "snr": snr}
    cut.supervisions[0].custom = {"condition": condition, "origin": audio.stem.upper()}
    return cut
