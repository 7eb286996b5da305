"""LibriSpeech, and anything in its layout: ``part/speaker/chapter/*.trans.txt`` beside the audio."""

from collections.abc import Sequence
from pathlib import Path

from tandem.corpora.listing import Listed, Listing, find_audio
from tandem.errors import TandemError
from tandem.formats.text import read_lines

USUAL_PARTS = {
    "train": ("train", "train-clean-100", "train-clean-5"),
    "dev": ("dev", "dev-clean", "dev-clean-2"),
    "test": ("test", "test-clean"),
}


def list_librispeech(root: Path, parts: dict[str, Sequence[str]]) -> Listing:
    """The utterances of each set.

    Args:
        root: The folder ``LibriSpeech``, or the one above it.
        parts: The folders of each set to read. One without any takes the first of its ``USUAL_PARTS`` that is there.
    """
    if (root / "LibriSpeech").is_dir():
        root = root / "LibriSpeech"
    listing = {}
    for name, given in parts.items():
        usual = USUAL_PARTS[name]
        chosen = given or [part for part in usual if (root / part).is_dir()][:1]
        if chosen:
            listing[name] = [listed for part in chosen for listed in _list_part(root / part, name)]
        elif name != "dev":
            raise TandemError(
                f"{root}: has none of the folders {', '.join(usual)}. "
                f"Set data.root to the LibriSpeech folder, or name the folders with data.{name}=[...]."
            )
    return listing


def _list_part(folder: Path, name: str) -> list[Listed]:
    listed = []
    for path in sorted(folder.glob("*/*/*.trans.txt")):
        for number, line in read_lines(path):
            utterance, *words = line.split()
            where = f"{path}, line {number}"
            if audio := find_audio(path.parent / utterance, where):
                listed.append(Listed(audio, utterance, path.parents[1].name, " ".join(words), where))
    if not listed:
        raise TandemError(f"{folder}: has no speaker/chapter/*.trans.txt. Check data.root and data.{name}.")
    return listed
