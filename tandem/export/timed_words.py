"""Timed words and phones as CTM and as Praat TextGrid."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count

from tandem.audio.timed import Place, Timed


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


def textgrid(tiers: Mapping[str, Sequence[Timed]], seconds: float) -> str:
    """Praat's long text format, in which empty intervals fill the gaps.

    Args:
        tiers: The words or phones of each tier, in order of time, by its name.
        seconds: The length of the recording.
    """
    span = ["xmin = 0", f"xmax = {seconds:.6f}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span, "tiers? <exists>"]
    lines += [f"size = {len(tiers)}", "item []:"]
    for number, (name, units) in enumerate(tiers.items(), 1):
        starts = [unit.start for unit in units] + [seconds]
        ends = [0.0] + [unit.end for unit in units]
        gaps = [Timed("", start, end) for start, end in zip(ends, starts) if start < end]
        intervals = sorted([*units, *gaps], key=lambda unit: unit.start)
        lines += [f"    item [{number}]:"]
        lines += [" " * 8 + line for line in ('class = "IntervalTier"', f"name = {_quoted(name)}", *span)]
        lines += [f"        intervals: size = {len(intervals)}"]
        for interval_number, (text, start, end, _) in enumerate(intervals, 1):
            fields = [f"xmin = {start:.6f}", f"xmax = {end:.6f}", f"text = {_quoted(text)}"]
            lines += [f"        intervals [{interval_number}]:", *(" " * 12 + field for field in fields)]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""'))
