"""Timed words and phones as CTM and as Praat TextGrid."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Timed(NamedTuple):
    """A word or a phone, in seconds from the start of its recording."""

    text: str
    start: float
    end: float
    confidence: float | None = None


def ctm(recording: str, units: Sequence[Timed]) -> str:
    return "".join(
        f"{recording} 1 {start:.3f} {end - start:.3f} {text}{'' if confidence is None else f' {confidence:.3f}'}\n"
        for text, start, end, confidence in units
    )


def textgrid(tiers: Mapping[str, Sequence[Timed]], seconds: float) -> str:
    """Praat's long text format, in which empty intervals fill the gaps."""
    span = ["xmin = 0", f"xmax = {seconds:.6f}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span, "tiers? <exists>"]
    lines += [f"size = {len(tiers)}", "item []:"]
    for number, (name, units) in enumerate(tiers.items(), 1):
        starts, ends = [unit.start for unit in units] + [seconds], [0.0] + [unit.end for unit in units]
        gaps = [Timed("", start, end) for start, end in zip(ends, starts) if start < end]
        intervals = sorted([*units, *gaps], key=lambda unit: unit.start)
        lines += [f"    item [{number}]:"]
        lines += [" " * 8 + line for line in ('class = "IntervalTier"', f'name = "{name}"', *span)]
        lines += [f"        intervals: size = {len(intervals)}"]
        for place, (text, start, end, _) in enumerate(intervals, 1):
            fields = [f"xmin = {start:.6f}", f"xmax = {end:.6f}", 'text = "{}"'.format(text.replace('"', '""'))]
            lines += [f"        intervals [{place}]:", *(" " * 12 + field for field in fields)]
    return "\n".join(lines) + "\n"
