"""Timed words and phones as CTM and as Praat TextGrid."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count

from tandem.audio.timed import Place, Timed
from tandem.export.added_tiers import SAME_SECONDS, Tiers, added_tiers
from tandem.transcripts.textgrid import Grid, GridTier

INDENT = " " * 4


def ctm(recording: str, units: Sequence[Timed], channel: int = 0) -> str:
    """NIST's lines of recording, channel from 1, start, duration, text and any confidence."""
    lines = []
    for text, start, end, confidence in units:
        rating = "" if confidence is None else f" {confidence:.3f}"
        lines.append(f"{recording} {channel + 1} {start:.3f} {end - start:.3f} {text}{rating}\n")
    return "".join(lines)


def sorted_ctm(utterances: Iterable[tuple[Place, Sequence[Timed]]]) -> str:
    """The units of many utterances on their recordings, sorted by recording, channel and time, as sclite needs."""
    rows = [(place.recording, place.channel, unit) for place, units in utterances for unit in place.on_recording(units)]
    rows.sort(key=lambda row: (row[0], row[1], row[2].start))
    return "".join(ctm(recording, [unit], channel) for recording, channel, unit in rows)


def speaker_tiers(turns: Sequence[tuple[str, Mapping[str, Sequence[Timed]]]]) -> dict[str, list[Timed]]:
    """The tiers of one recording, from each utterance's speaker and its units by kind, such as ``words``.

    With several speakers, a tier is called ``SPEAKER - words``, as the Montreal Forced Aligner calls it. Intervals
    cannot overlap, so an utterance that overlaps an earlier one of its speaker goes to ``SPEAKER (2) - words``.
    """

    def times(units: Mapping[str, Sequence[Timed]]) -> list[float]:
        return [time for kind in units.values() for unit in kind for time in (unit.start, unit.end)] or [0.0]

    rows: dict[tuple[str, int], dict[str, list[Timed]]] = {}
    busy_until: dict[tuple[str, int], float] = {}
    for speaker, units in sorted(turns, key=lambda turn: min(times(turn[1]))):
        turn_start = min(times(units))
        row = next((speaker, n) for n in count(1) if busy_until.get((speaker, n), 0.0) <= turn_start)
        busy_until[row] = max(times(units))
        for kind, timed in units.items():
            rows.setdefault(row, {}).setdefault(kind, []).extend(timed)
    tiers: dict[str, list[Timed]] = {}
    for (speaker, number), kinds in sorted(rows.items()):
        label = (speaker if number == 1 else f"{speaker} ({number})").strip() if len(rows) > 1 else ""
        tiers |= {f"{label} - {kind}" if label else kind: timed for kind, timed in kinds.items()}
    return tiers


def textgrid(tiers: Tiers, seconds: float, theirs: Grid | None = None) -> str:
    """Praat's long text format, in which empty intervals fill the gaps.

    Args:
        tiers: The words or phones of each tier, in order of time, by its name.
        seconds: The length of the recording.
        theirs: A user's TextGrid, whose tiers come first and keep every label and boundary.
    """
    start, end, kept = 0.0, seconds, []
    if theirs:
        start = min(theirs.start, 0.0)
        end = theirs.end if theirs.end > seconds - SAME_SECONDS else seconds
        kept = theirs.tiers
        tiers = added_tiers(tiers, {tier.name: [unit for unit in _units(tier) if unit.text] for tier in kept})
    number = repr if theirs else "{:.6f}".format
    span = [f"xmin = {number(start) if start else 0}", f"xmax = {number(end)}"]

    def interval_lines(units: Sequence[Timed]) -> list[str]:
        starts = [unit.start for unit in units] + [end]
        ends = [start] + [unit.end for unit in units]
        gaps = [Timed("", *gap) for gap in zip(ends, starts) if gap[0] < gap[1]]
        intervals = sorted([*units, *gaps], key=lambda unit: unit.start)
        rows = [
            [f"xmin = {number(unit.start)}", f"xmax = {number(unit.end)}", f"text = {_quoted(unit.text)}"]
            for unit in intervals
        ]
        return _listed("intervals", rows)

    def tier_lines(name: str, units: Sequence[Timed], has_intervals: bool = True) -> list[str]:
        if has_intervals:
            return ['class = "IntervalTier"', f"name = {_quoted(name)}", *span, *interval_lines(units)]
        points = [[f"number = {number(unit.start)}", f"mark = {_quoted(unit.text)}"] for unit in units]
        return ['class = "TextTier"', f"name = {_quoted(name)}", *span, *_listed("points", points)]

    items = [tier_lines(tier.name, _units(tier), tier.has_intervals) for tier in kept]
    for name, units in tiers.items():
        items.append(tier_lines(name, [unit._replace(end=min(unit.end, end)) for unit in units]))
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span, "tiers? <exists>"]
    lines += [f"size = {len(items)}", "item []:", *(INDENT + line for line in _numbered("item", items))]
    return "\n".join(lines) + "\n"


def _units(tier: GridTier) -> list[Timed]:
    return [Timed(interval.text, interval.start, interval.end or 0.0) for interval in tier.intervals]


def _listed(name: str, entries: Sequence[Sequence[str]]) -> list[str]:
    return [f"{name}: size = {len(entries)}", *_numbered(name, entries)]


def _numbered(name: str, entries: Sequence[Sequence[str]]) -> list[str]:
    lines = []
    for number, entry in enumerate(entries, 1):
        lines += [f"{name} [{number}]:", *(INDENT + line for line in entry)]
    return lines


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""'))
