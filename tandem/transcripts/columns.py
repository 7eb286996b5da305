"""What the columns of a corpus's table hold, by their headings."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from tandem.transcripts.clock_times import UNIT_NAMES

# In order of preference. A column with one of these headings is never passed over for one with a RARER heading.
USUAL = {
    "audio": "audio path file filename filepath audiofile audiopath audiofilepath wav wavpath wavfilename recording",
    "text": "text transcript transcription sentence words",
    "speaker": "speaker speakerid spk spkid clientid",
    "set": "set split",
    "id": "id uttid utteranceid",
    "start": "start starttime begin",
    "end": "end endtime stop",
    "channel": "channel",
}
RARER = {
    "audio": "audiofilename wavfile clip",
    "text": "normalizedtext normalisedtext normalizedtranscription textnormalized wrd utterance caption",
    "rate": "samplerate samplingrate sr",
}
TIME_WORDS = {
    "start": "start|begin|beg|onset|from|tmin|xmin|t0",
    "end": "end|stop|finish|to|until|tmax|xmax",
    "offset": "offset",
    "duration": "duration|dur|length",
}
TIME_UNITS = UNIT_NAMES | dict.fromkeys(["sample", "samples"], "samples") | dict.fromkeys(["frame", "frames"], "frames")
TIME_HEADING = re.compile(
    r"(?:audio|clip|seg|segment|utt|utterance|speech|time|timestamp|t)?"
    + "(?:{})".format("|".join(f"(?P<{role}>{words})" for role, words in TIME_WORDS.items()))
    + f"(?:time|timestamp|ts|at)?(?:in)?(?P<unit>{'|'.join(TIME_UNITS)})?(?:index|idx)?"
)
ASIDE = re.compile(r"\(.*\)")
TIME_HEADING_RANK = 100  # after every heading in USUAL and RARER


class Column(NamedTuple):
    """A column of a table, and what its heading says that it holds."""

    heading: str
    """As it is written."""
    role: str = ""
    """A key of ``USUAL`` or ``RARER``, ``duration``, or nothing for a column that is not used."""
    unit: str = "s"
    """Of a time: a value of ``TIME_UNITS``."""
    rank: int = 0
    """Of columns with one role, the lowest is used."""

    @property
    def usual(self) -> bool:
        return _letters(ASIDE.sub("", self.heading)) in USUAL.get(self.role, "").split()


def read_headings(headings: Sequence[str]) -> list[Column]:
    """What each column could hold. Several may claim one role."""
    columns = list(map(_column, headings))
    # An offset is where a segment starts, except beside an onset.
    offset = "end" if any("onset" in heading.lower() for heading in headings) else "start"
    return [column._replace(role=offset) if column.role == "offset" else column for column in columns]


def one_for_each_role(columns: Sequence[Column]) -> list[Column]:
    """``columns`` with the role taken from all but its best claimant."""
    best: dict[str, int] = {}
    for index in sorted(range(len(columns)), key=lambda index: columns[index].rank):
        best.setdefault(columns[index].role, index)
    return [column if best[column.role] == index else Column(column.heading) for index, column in enumerate(columns)]


def _column(heading: str) -> Column:
    name = _letters(ASIDE.sub("", heading))
    aside = _letters("".join(ASIDE.findall(heading))).removeprefix("in")
    for role in USUAL | RARER:
        names = f"{USUAL.get(role, '')} {RARER.get(role, '')}".split()
        if name in names:
            return Column(heading, role, TIME_UNITS.get(aside, "s"), names.index(name))
    # ELAN spells out the form of its times, as in "Begin Time - hh:mm:ss.ms".
    if match := TIME_HEADING.fullmatch(re.sub(r"(?:hh?)?(?:mm)?ss(?:ms|msec|mmm|fff|s)?$", "", name)):
        role = next(role for role in TIME_WORDS if match[role])
        unit = TIME_UNITS.get(match["unit"] or aside, "s")
        is_count = unit in ("samples", "frames")
        rank = TIME_HEADING_RANK + (role == "offset") + 2 * is_count
        return Column(heading, role, unit, rank)
    return Column(heading)


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())
