"""Values of a configuration as short text, for the names of runs and for axes."""

import re
from collections.abc import Iterable
from typing import Any

DIGITS = 3  # significant ones, of a fraction in a label
ALL_DIGITS = 17  # tell any two floats apart
LONG_FRACTION = re.compile(r"(?<![\w./-])-?\d+\.\d+(e[-+]?\d+)?(?![\w./])")


def as_text(value: Any) -> str:
    """As the value would be typed in an override."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_text, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{as_text(item)}" for key, item in value.items()) + "}"
    return str(value)


def short_value(value: Any, digits: int = DIGITS) -> str:
    """``as_text``, with fractions such as a search draws cut to ``digits`` significant digits: 0.548813 is 0.549."""

    def shorten(found: re.Match[str]) -> str:
        number = float(found[0])
        whole_digits = len(str(int(abs(number))))
        return min(found[0], f"{number:.{max(digits, whole_digits)}g}", key=len) if len(found[0]) > 5 else found[0]

    return LONG_FRACTION.sub(shorten, as_text(value))


def short_values(values: Iterable[Any]) -> dict[str, str]:
    """For each value's text a short one, with as few digits as keep all of them apart."""
    texts = set(map(as_text, values))
    for digits in range(DIGITS, ALL_DIGITS):
        short = {text: short_value(text, digits) for text in texts}
        if len(set(short.values())) == len(texts):
            return short
    return {text: text for text in texts}
