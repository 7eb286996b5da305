"""CMU's AN4: spelled names, numbers and commands."""

import re
from pathlib import Path

from tandem.corpora.listing import Listed, Listing, find_audio
from tandem.errors import TandemError, some
from tandem.formats.text import read_lines

MARKER = "etc/an4_train.fileids"


def find_root(folder: Path) -> Path:
    """``folder``, or the folder inside it that an archive unpacked to."""
    for marker in (folder / MARKER, *sorted(folder.glob(f"*/{MARKER}"))):
        if marker.is_file():
            return marker.parents[1]
    raise TandemError(f"{folder}: there is no {MARKER} here. Set data.root to the AN4 folder, or omit it to download.")


def list_an4(root: Path) -> Listing:
    """The utterances of the sets ``train`` and ``test``, from their ``.fileids`` and ``.transcription`` files."""
    return {name: _list_set(root, name) for name in ("train", "test")}


def _list_set(root: Path, name: str) -> list[Listed]:
    transcription = root / "etc" / f"an4_{name}.transcription"
    file_list = root / "etc" / f"an4_{name}.fileids"
    texts = {}
    for number, line in read_lines(transcription):
        if not (match := re.fullmatch(r"(.*)\(([^()\s]+)\)", line)):
            raise TandemError(
                f"{transcription}, line {number}: expected the words and then (utterance id). Add the id."
            )
        words = [word for word in match[1].split() if word not in ("<s>", "</s>")]
        texts[match[2]] = " ".join(words), f"{transcription}, line {number}"
    listed = []
    for number, line in read_lines(file_list):
        stem = root / "wav" / line
        if stem.name not in texts:
            raise TandemError(f"{file_list}, line {number}: {stem.name} is not in {transcription.name}. Add its words.")
        text, where = texts.pop(stem.name)
        if audio := find_audio(stem, f"{file_list}, line {number}"):
            listed.append(Listed(audio, stem.name, stem.parent.name, text, where))
    if texts:
        raise TandemError(f"{transcription}: {some(list(texts))} are not in {file_list.name}. Add or remove them.")
    return listed
