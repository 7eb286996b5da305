"""Telling the names of speakers in subtitles, as in ``ANN: yes`` and ``Ann Smith: yes``, from what is said."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

LABEL = re.compile(
    r"""(?mx)
    (?: (?P<dash> (?<!\S) (?: [-\u2010\u2013\u2014] | >>+ ) [ ]? )  # a new turn
      | ^
      | (?P<in_line> (?<= [^\W\d_]{3} [.!?] [ ] ) )                 # after a sentence
    )
    [\[(]?
    (?P<name> [^\W\d_] (?: (?! \s[-\u2013\u2014] ) [^\n:\uff1a!?"()\[\]<>] ){0,40}? )
    (?: [ ]? [(\[] [^\n()\[\]]{1,30} [)\]] )?                       # as in ANN (V.O.)
    [\])]? [ ]?
    (?: : (?: \s+ | $ | (?=[^\W\d_]) ) | \uff1a \s* )
    """
)
ENDS_A_SENTENCE = re.compile(r"(?i)(?<!\bmrs)(?<!\bprof)(?<=[^\W\d_]{3})\. ")  # and so is in no name
PARTICLES = {"al", "bin", "da", "de", "del", "della", "den", "der", "di", "dos", "du", "el", "la", "le", "van", "von"}
MOST_WORDS = 5  # in a name
COMMON = 1 / 3  # of the cues; if so many have a label, the file names its speakers


class Turn(NamedTuple):
    """What one speaker says in a cue. ``speaker`` is empty if no label names one."""

    speaker: str
    text: str


class Labelled(NamedTuple):
    """The cues of a file, with their labels taken for speakers."""

    turns: list[list[Turn]]
    """For each cue."""
    guessed: list[str]
    """Labels that were taken for speakers, and may be words."""
    doubted: list[str]
    """Labels that were left as words, and may be speakers."""


def find_speakers(cues: Sequence[str]) -> Labelled:
    """Divide each of the ``cues``, whose lines end in newlines, at the labels that name a speaker.

    A label in capitals before other text always does. One that only looks like a name does if it follows a dash, comes
    again, or labels are common in the file. Any other does only if it comes again and most cues have a label.
    """
    labels = [list(_labels(cue)) for cue in cues]
    uses = Counter(match["name"] for matches in labels for match in matches)
    labelled_cues = sum(map(bool, labels))
    are_common = labelled_cues >= COMMON * len(cues)
    are_the_rule = labelled_cues > max(len(cues) / 2, 1)
    result = Labelled([], [], [])
    for cue, matches in zip(cues, labels):
        taken = []
        for match in matches:
            name = match["name"]
            is_name_like = _looks_like_a_name(name)
            recurs = uses[name] > 1
            if match[0].endswith(":") and cue[match.end() :][:1].islower():  # Finnish and Swedish write EU:n, USA:s
                is_sure = is_name_like and (bool(match["dash"]) or are_the_rule)
                is_likely = False
            else:
                is_sure = _stands_out(name, cue) or (is_name_like and bool(match["dash"]))
                is_sure = is_sure or (are_the_rule and (is_name_like or recurs))
                is_likely = is_name_like and (recurs or are_common)
            if is_sure or is_likely:
                taken.append(match)
            if is_likely and not is_sure:
                result.guessed.append(name)
            elif not is_sure and (is_name_like or are_the_rule):
                result.doubted.append(name)
        result.turns.append(_turns(cue, taken))
    return result


def _labels(cue: str) -> Iterator[re.Match[str]]:
    """What stands before a colon and is short enough for a name. Within a line, it has to be in capitals."""
    position = 0
    while match := LABEL.search(cue, position):
        name = match["name"]
        is_short = len(name.split()) <= MOST_WORDS and not ENDS_A_SENTENCE.search(name)
        if is_short and (match["in_line"] is None or name.isupper()):
            yield match
            position = match.end()
        else:
            position = match.start("name") + 1


def _stands_out(name: str, cue: str) -> bool:
    """Captions for the deaf name a speaker in capitals, and programs that tell speakers apart number them."""
    is_numbered = re.fullmatch(r"(?i)speaker[ _]?\d+", name)
    return bool(is_numbered) or (name.isupper() and (not cue.isupper() or len(name.split()) == 1))


def _looks_like_a_name(name: str) -> bool:
    """Whether no word starts in lower case, but for such as the van of a surname. Many scripts have no case."""
    words = name.replace(",", " ").split()
    return not words[-1].islower() and all(not word.islower() or word in PARTICLES for word in words)


def _turns(cue: str, labels: Sequence[re.Match[str]]) -> list[Turn]:
    speakers = ["", *(label["name"].strip() for label in labels)]
    starts = [0, *(label.end() for label in labels)]
    ends = [*(label.start() for label in labels), len(cue)]
    turns = (Turn(speaker, " ".join(cue[start:end].split())) for speaker, start, end in zip(speakers, starts, ends))
    return [turn for turn in turns if turn.text]
