"""Keeping the decoder in the key of a corpus whose lengths, or copies of audio, are its work."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

from tandem.corpora.listing import Listed
from tandem.errors import TandemError
from tandem.steps.base import Runner, Step
from tandem.store.store import digest

DECODER_VERSION = 2
"""Raise it when a file comes to decode to other samples.

Corpora that need decoding are then read again. The steps after them know a set by its content, so they run again only
if that has changed.
"""


def decoder_fingerprint(runner: Runner, utterances: Iterable[Listed], content: Any) -> tuple[int, ...]:
    """The end of a corpus's fingerprint. It is empty if all its audio is read in place, as it lies.

    Args:
        runner: Its store keeps the answer, so that the files are opened only once.
        utterances: All that the corpus lists.
        content: The rest of the fingerprint, which covers the files and the channels that are read of them.
    """
    files = {(listed.audio, listed.channel is None) for listed in utterances if isinstance(listed.audio, Path)}
    return (DECODER_VERSION,) if runner.get(NeedsDecoding(content=digest(content), files=files)) else ()


class NeedsDecoding(Step[bool]):
    """Whether any audio of a corpus is decoded by FFmpeg, or has channels that are averaged.

    Args:
        content: A hash of the files, which stands for them in the key.
        files: Each path, and whether its channels are averaged.
    """

    kind: ClassVar[str] = "needs_decoding"
    quick: ClassVar[bool] = True
    unkeyed: ClassVar[frozenset[str]] = frozenset({"files"})
    content: str
    files: Any

    def write(self, runner: Runner, folder: Path) -> None:
        if any(_needs_decoding(path, averaged) for path, averaged in self.files):
            (folder / "found").touch()

    def read(self, runner: Runner, folder: Path) -> bool:
        return (folder / "found").exists()


def _needs_decoding(path: Path, averaged: bool) -> bool:
    from tandem.audio.files import exact_shape

    try:
        shape = exact_shape(path)
    except TandemError:  # reading the corpus reports it, with all the other problems
        return True
    return shape is None or (averaged and shape.channels > 1)
