"""Times as tables, subtitles and label files write them."""

import math
import re

CLOCK = r"(?:\d{1,4}:)?\d{1,4}:\d{1,2}(?:[.,]\d+)?"
UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0}
UNIT_NAMES = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["ms", "msec", "msecs", "milli", "millis", "millisec", "millisecond", "milliseconds"], "ms"),
    **dict.fromkeys(["us", "usec", "microsecond", "microseconds"], "us"),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], "min"),
}


def read_time(text: str, unit: float = 1.0, decimal_comma: bool = True) -> float:
    """Seconds from ``3.5``, ``3500 ms``, ``0:03.5`` or ``00:00:03,500``. NaN if ``text`` is no time.

    Args:
        text: The time as the file writes it.
        unit: The seconds in 1, for a number that names no unit itself.
        decimal_comma: Whether ``3,5`` is a number. It never is in units under a second, where ``3,500`` is common.
    """
    text = text.strip().removeprefix("0 days ")  # as pandas writes
    if re.fullmatch(CLOCK, text):
        first, *sixtieths = map(float, text.replace(",", ".").split(":"))
        seconds = first
        for value in sixtieths:
            seconds = 60 * seconds + value if value < 60 else math.nan
        return round(seconds, 9)
    if (named := re.fullmatch(r"(.*\d) ?([a-z]+)", text.lower())) and named[2] in UNIT_NAMES:
        text = named[1]
        unit = UNITS[UNIT_NAMES[named[2]]]
    try:
        value = float(text.replace(",", ".") if decimal_comma and unit >= 1 else text)
    except ValueError:
        return math.nan
    return value if unit == 1 else round(value * unit, 9)
