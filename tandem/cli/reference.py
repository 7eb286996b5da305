"""The reference of step kinds and config keys, made from the ``Args:`` sections of their classes' docstrings."""

import difflib
import inspect
import json
import re
import textwrap
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from tandem.config.decode import Decode, EngineChoice
from tandem.config.job import Job
from tandem.config.trainer import Hardware
from tandem.errors import TandemError
from tandem.steps.base import KINDS, Settings

GROUPS: dict[str, type[Settings]] = {"job": Job, "decode": Decode, "search": EngineChoice, "trainer": Hardware}
"""The parts of the configuration that have no ``kind``."""
DOCUMENTED_MODULES = ("tandem.steps.", "tandem.config.")
TERMINAL_WIDTH = 120
ARGUMENTS = re.compile(r"(?m)^Args:\n((?: .*\n?)+)")
ARGUMENT = re.compile(r"(?m)^ {4}(\w+): (.*(?:\n {5,}.*)*)")
INTRODUCTION = """\
# Reference of kinds and keys

`tandem plan --explain NAME` prints one entry, and `tandem plan --explain all` this page, from the classes' docstrings.
A default here is the class's own. The configs set many anew, as `tandem --cfg job` shows.
"""


class Key(NamedTuple):
    """A ``field`` in words, with its ``name`` in a config. ``default`` is empty if the key must be given."""

    field: str
    name: str
    default: str
    meaning: str


def summary(cls: type) -> str:
    """The first paragraph of the class's own docstring, on one line."""
    return _one_line(_docstring(cls).partition("\n\n")[0].partition("Args:")[0])


def keys_of(cls: type[Settings]) -> list[Key]:
    """All keys of ``cls``, each as the nearest class that describes it does."""
    meanings = {name: text for base in reversed(cls.__mro__) for name, text in _meanings(base).items()}
    keys = []
    for name, field in cls.model_fields.items():
        meaning = meanings.get(name, "")
        if get_origin(field.annotation) is Literal and not all(str(c) in meaning for c in get_args(field.annotation)):
            meaning += f" One of {', '.join(f'`{choice}`' for choice in get_args(field.annotation))}."
        keys.append(Key(name, str(field.validation_alias or name), _default(field), meaning))
    return keys


def entries() -> dict[str, type[Settings]]:
    """Each group and kind by its name, and the settings that are nested in them by their class's name."""
    found = GROUPS | dict(sorted(KINDS.items()))
    unvisited = list(found.values())
    while unvisited:
        for field in unvisited.pop(0).model_fields.values():
            for nested in _settings_in(field.annotation):
                if nested not in found.values() and not any(issubclass(kind, nested) for kind in KINDS.values()):
                    found[nested.__name__] = nested
                    unvisited.append(nested)
    return found


def explain(name: str) -> str:
    """For a terminal: the keys of the entry ``name`` or, for an empty name, a line for each entry."""
    known = entries()
    if not name:
        return _columns({entry: summary(cls) for entry, cls in known.items()})
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        remedy = f"Did you mean {close[0]}?" if close else "`tandem plan --explain` lists them."
        raise TandemError(f"There is no kind or group '{name}'. {remedy}")
    rows = {f"{key.name}={key.default}" if key.default else key.name: key.meaning for key in keys_of(known[name])}
    return f"{name}: {summary(known[name])}\n\n{_columns(rows)}".rstrip()


def markdown() -> str:
    """The page ``docs/reference.md``. Keys that several kinds inherit stand once, under their common class."""
    known = {name: cls for name, cls in entries().items() if cls.__module__.startswith(DOCUMENTED_MODULES)}
    titles = {cls: name if name.islower() else f"{name} keys" for name, cls in known.items()}
    for cls in known.values():
        for base in _described_bases(cls):
            titles.setdefault(base, f"{base.__name__} keys")
    sections = [INTRODUCTION]
    for cls, title in titles.items():
        links = [f"[{titles[base]}](#{titles[base].lower().replace(' ', '-')})" for base in _described_bases(cls)]
        inherited = f" See also: {', '.join(links)}." if links else ""
        sections.append(f"## {title}\n\n{summary(cls)}{inherited}\n")
        if keys := [key for key in keys_of(cls) if key.field in _meanings(cls)]:
            rows = (f"| `{key.name}` | {key.default and f'`{key.default}`'} | {key.meaning} |\n" for key in keys)
            sections.append("| Key | Default | Meaning |\n|---|---|---|\n" + "".join(rows))
    return "\n".join(sections).rstrip()


def _docstring(cls: type) -> str:
    return inspect.cleandoc(vars(cls).get("__doc__") or "")


def _meanings(cls: type) -> dict[str, str]:
    """What the class's own ``Args:`` section says of each field."""
    section = ARGUMENTS.search(_docstring(cls))
    return {name: _one_line(text) for name, text in ARGUMENT.findall(section[1])} if section else {}


def _described_bases(cls: type) -> list[type[Settings]]:
    return [base for base in cls.__mro__[1:] if issubclass(base, Settings) and _meanings(base)]


def _settings_in(annotation: Any) -> list[type[Settings]]:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Settings):
        return [annotation]
    return [nested for argument in get_args(annotation) for nested in _settings_in(argument)]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return ""
    default = field.get_default(call_default_factory=True)
    if isinstance(default, BaseModel):
        return type(default).__name__
    return json.dumps(default, default=str).replace('"', "")


def _one_line(text: str) -> str:
    return " ".join(text.replace("``", "`").split())


def _columns(rows: dict[str, str]) -> str:
    width = max(map(len, rows), default=0) + 2
    text_width = max(TERMINAL_WIDTH - width, TERMINAL_WIDTH // 2)
    wrapped = {name: f"\n{' ' * width}".join(textwrap.wrap(text, text_width)) for name, text in rows.items()}
    return "\n".join(f"{name:<{width}}{text}".rstrip() for name, text in wrapped.items())
