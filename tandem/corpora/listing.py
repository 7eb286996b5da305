"""Utterances as a corpus's own files list them. Listing opens no audio, so a stored corpus is found quickly."""

import math
import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from pathlib import Path
from typing import NamedTuple

from tandem.corpora.copies import Speech
from tandem.errors import complain

USUAL_SUFFIXES: tuple[str, ...] = (".wav", ".flac", ".sph", ".opus", ".ogg", ".mp3", ".m4a", ".aac", ".webm", ".mp4")
USUAL_SUFFIXES += (".wma", ".amr", ".aif", ".aiff", ".aifc", ".au", ".caf", ".w64", ".mka", ".mov", ".3gp")
AUDIO_SUFFIXES = USUAL_SUFFIXES  # and rarer formats and those of films
AUDIO_SUFFIXES += (".nist", ".rf64", ".wv", ".ape", ".oga", ".spx", ".m4b", ".mp2", ".ac3", ".weba", ".mkv", ".avi")
AUDIO_SUFFIXES += (".m4v", ".mpg", ".mpeg", ".ts", ".mts", ".m2ts", ".wmv", ".asf", ".flv", ".ogv", ".mxf", ".vob")
LONGEST_UTTERANCE = 300.0  # seconds
_any_length = ContextVar("any_length", default=False)
OVERHANG_SECONDS = 0.5  # a segment may end this much after its audio, as in Kaldi
ROUNDING_SECONDS = 0.1  # and this much without a warning
# A copy of these as floats would be twenty times their size, and they hold no more than 16 bits.
LOSSY_SUFFIXES = (".mp3", ".m4a", ".aac", ".webm", ".mp4", ".wma", ".amr", ".mka", ".mov", ".3gp")


class Listed(NamedTuple):
    """One utterance as its corpus lists it. Times are in seconds, and an ``end`` of None is that of the audio."""

    audio: Path | str
    """A file, or a shell command that writes one."""
    id: str
    speaker: str
    text: str
    where: str = ""
    """The file and line of the transcript, for messages."""
    start: float = 0.0
    end: float | None = None
    channel: int | None = None
    """From 0. With None, the channels are averaged."""
    recording: str = ""
    """The id of the audio, if the corpus gives it one. By default it is made from the file's name."""
    stated_seconds: float | None = None
    """A duration that the corpus gives besides, which is only checked."""
    tier: str = ""
    """The tier of the transcript that it comes from, if that has tiers."""

    @property
    def whole_file(self) -> bool:
        return (self.start, self.end, self.channel) == (0.0, None, None)

    @property
    def from_16_bit_copy(self) -> bool:
        """Whether it is read from a 16-bit copy of its audio, since a part of a lossy file cannot be found exactly."""
        return isinstance(self.audio, Path) and self.audio.suffix.lower() in LOSSY_SUFFIXES and not self.whole_file

    def identity(self) -> list[str]:
        """What decides the utterance."""
        part = () if self.whole_file else (self.start, self.end, self.channel)
        copy = ("16-bit",) if self.from_16_bit_copy else ()
        return list(map(str, (self.audio, self.id, self.speaker, self.text, *part, *copy)))

    def speech(self) -> Speech:
        """What tells whether the utterance is a copy of another."""
        return Speech(
            self.id, self.speaker or self.id, " ".join(self.text.split()), str(self.audio), self.start, self.id
        )

    def span(self, seconds: float, channels: int) -> tuple[float, float] | None:
        """The start and end within audio of this length, or None after a complaint."""
        end = seconds if self.end is None else self.end
        has_times = self.start != 0 or self.end is not None
        is_empty = self.start >= min(end, seconds)
        if end > seconds + OVERHANG_SECONDS or (has_times and is_empty):
            problem = (
                f"({self.start:g} to {end:g} s) does not lie within {self.audio} ({seconds:g} s). Correct its times"
            )
            if end > 100 * seconds:
                problem += ". If they are not seconds, name the unit in a table's headings: start_ms, start_sample"
        elif (self.channel or 0) >= channels:
            problem = f"is on a channel that {self.audio} lacks: it has {channels}. Correct the channel"
        elif is_too_long(end - self.start):
            problem = (
                f"lasts {end - self.start:.0f} s, and the limit is {LONGEST_UTTERANCE:.0f}. List it in segments, "
                "or cut it with `tandem segment --train`, which needs no model"
            )
        else:
            return self.start, min(end, seconds)
        complain(f"{self.where or self.audio}: {self.id} {problem}.")
        return None


Listing = dict[str, list[Listed]]
"""By the name of the set."""


@contextmanager
def of_any_length() -> Iterator[None]:
    """Within this block, corpora may hold utterances over ``LONGEST_UTTERANCE``, for a reader that works in pieces."""
    token = _any_length.set(True)
    try:
        yield
    finally:
        _any_length.reset(token)


def is_too_long(seconds: float) -> bool:
    return seconds > LONGEST_UTTERANCE and not _any_length.get()


def as_id(name: str) -> str:
    """``name`` with ``_`` for whatever would break a line of a trn, CTM or Kaldi file."""
    return re.sub(r"[\s()\ud800-\udfff]", "_", unicodedata.normalize("NFC", name))


def recording_ids(utterances: Iterable[Listed]) -> dict[Path | str, str]:
    """A different id for each audio file.

    It is the utterance's ``recording``, or else the file's stem. Files that would share an id take their paths below
    the folder that they all lie in.
    """
    ids = {listed.audio: listed.recording or as_id(Path(listed.audio).stem) for listed in utterances}
    uses = Counter(ids.values())
    clashing = [audio for audio, name in ids.items() if uses[name] > 1]
    if not clashing:
        return ids
    common = os.path.commonpath([os.path.dirname(os.path.abspath(audio)) for audio in clashing])
    taken = {name for name, files in uses.items() if files == 1}
    for audio in clashing:
        name = as_id("-".join(Path(os.path.relpath(audio, common)).with_suffix("").parts))
        candidates = (name if number == 1 else f"{name}-{number}" for number in count(1))
        ids[audio] = next(candidate for candidate in candidates if candidate not in taken)
        taken.add(ids[audio])
    return ids


def with_distinct_ids(listing: Listing, given_ids: Container[str] = ()) -> Listing:
    """``listing`` with no recording id that stands for two files, even in different sets.

    Where two such files of one set would give their utterances the same ids, those take the new recording ids too, as
    does a speaker who is named after the recording. Ids that the corpus states, the ``given_ids``, stay as they are.
    """
    ids = recording_ids(listed for part in listing.values() for listed in part)
    distinct: Listing = {}
    for name, part in listing.items():
        users = defaultdict(set)
        for listed in part:
            if listed.id not in given_ids:
                users[listed.id].add(listed.audio)
        clashing = {audio for files in users.values() if len(files) > 1 for audio in files}
        distinct[name] = []
        for listed in part:
            if listed.audio in clashing and listed.id not in given_ids:
                new_id = ids[listed.audio] + listed.id.removeprefix(listed.recording)
                listed = listed._replace(id=new_id, speaker=new_id if listed.speaker == listed.id else listed.speaker)
            distinct[name].append(listed._replace(recording=ids[listed.audio]))
    return distinct


def find_audio(stem: Path, where: str) -> Path | None:
    """The file at ``stem`` in whichever format it comes, or None after a complaint."""
    for suffix in AUDIO_SUFFIXES:
        if os.path.isfile(path := stem.with_name(stem.name + suffix)):
            return path
    complain(f"{where}: there is no audio file {stem}.wav, .flac or the like. Restore the file or remove the line.")
    return None


def find_named(name: str, folders: Iterable[Path], where: str) -> Path | None:
    """The file that a list calls ``name``, starting from any of the ``folders``, or None after a complaint.

    The list may be from Windows, and the file system may hold the name in another Unicode normal form.
    """
    folders = list(dict.fromkeys(folders))
    variants = (name, name.replace("\\", "/"))
    forms = [unicodedata.normalize(form, variant) for variant in variants for form in ("NFC", "NFD")]
    for spelling in dict.fromkeys(forms):
        paths = [os.path.join(folder, os.path.expanduser(spelling)) for folder in folders]
        found = {os.path.realpath(path): os.path.abspath(path) for path in paths if os.path.isfile(path)}
        if len(found) > 1:
            complain(f"{where}: {name} could be {' or '.join(found.values())}. Give its whole path.")
            return None
        for real, path in found.items():
            return Path(path if os.path.realpath(path) == real else real)
    tried = "" if os.path.isabs(name) else f" in {', '.join(map(str, folders))}"
    complain(f"{where}: there is no file '{name}'{tried}. Restore the file or remove the line.")
    return None


def read_span(start: str, end: str, where: str) -> tuple[float, float | None] | None:
    """Seconds from text, or None after a complaint. An end that is blank or -1 is the recording's."""
    try:
        first = float(start or 0)
        last = float(end or -1)
    except ValueError:
        first = last = math.nan
    if 0 <= first < math.inf and (last == -1 or first < last < math.inf):
        return first, None if last == -1 else last
    complain(f"{where}: '{start}' to '{end}' is not a span of time. Give seconds, as in 1.5 and 3.25.")
    return None


def read_channel(text: str, first: int, where: str) -> int | None:
    """The channel, from 0, that ``text`` names. None if ``text`` is blank, or after a complaint.

    Args:
        text: ``A``, ``B``, ``left``, ``right``, or a number.
        first: The number that the file gives its first channel.
        where: The file and line, for messages.
    """
    named = {"": None, "a": 0, "b": 1, "left": 0, "right": 1}
    if text.lower() in named:
        return named[text.lower()]
    if text.isascii() and text.isdigit() and len(text) < 4 and int(text) >= first:
        return int(text) - first
    complain(f"{where}: '{text}' is not a channel. Give A, B, or a number from {first}.")
    return None
