"""Letting paths be typed as they are, which Hydra's grammar does not."""

import os
import re
from collections.abc import Iterable

PATH_KEY = re.compile(
    r"\+{0,2}(?:store|encoder\.name|hydra\.(?:run|sweep)\.dir|decode\.rescore_lm|\S*\.(?:root|lexicon|lm|noise|table|path)"
    r"|data\.(?:train|dev|test|audio|transcripts|eval2000))"
)
# What Hydra reads as the same string, or what is meant as its syntax.
PLAIN = re.compile(r"(?![\d_.eE+-]+$|(?i:true|false|inf|nan)$)[A-Za-z\d_./-]*")
SYNTAX = re.compile(r"""(?s)'.*'|".*"|\{.*\}|.*\$\{.*|(?:choice|glob|sort|shuffle|str)\(.*\)|.*\\[ ,()=].*""")


def quote_paths(arguments: Iterable[str]) -> list[str]:
    """``arguments`` with quotes around each path that Hydra would refuse or take for a number.

    So ``data.root=données`` and ``data.root=2024`` work. Quotes, lists, sweeps and interpolations keep their
    meaning, unless a file has that very name.
    """
    quoted = []
    for argument in arguments:
        key, equals, value = argument.partition("=")
        quoted.append(f"{key}={_as_typed(value)}" if equals and PATH_KEY.fullmatch(key) else argument)
    return quoted


def _as_typed(value: str) -> str:
    if PLAIN.fullmatch(value):
        return value
    if os.path.lexists(os.path.expanduser(value)):
        return _quoted(value)
    if SYNTAX.fullmatch(value) or re.match(r"""\[\s*['"]""", value):
        return value
    if value.startswith("[") and value.endswith("]"):
        return f"[{','.join(_as_typed(item.strip()) for item in value[1:-1].split(','))}]"
    if "," in value:
        return ",".join(_as_typed(item.strip()) for item in value.split(","))
    return _quoted(value)


def _quoted(value: str) -> str:
    """In Hydra's quotes, a backslash is special only before a quote or an interpolation."""
    value = re.sub(r"(\\*)\$\{", lambda match: 2 * match[1] + "\\${", value)
    return "'" + re.sub(r"(\\*)('|\Z)", lambda match: 2 * match[1] + "\\'" * len(match[2]), value) + "'"
