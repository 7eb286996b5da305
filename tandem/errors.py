"""The error that the command line prints without a traceback, and gathering problems to report them by kind."""

import logging
import sys
import traceback
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger(__name__)

SHOWN = 10  # items of a list that are printed in full; the rest are only counted
MOST_OF_A_KIND = 5  # problems that are all printed
EXAMPLES = 3  # that are printed of a kind with more

Kind = tuple[str, int | None]
"""The file and the line of source code that report a problem. Problems from one line differ only in their details."""

_errors: ContextVar[list["Problem"] | None] = ContextVar("errors", default=None)
_warnings: ContextVar[list["Problem"] | None] = ContextVar("warnings", default=None)


class TandemError(Exception):
    """A problem that the user can mend. The message names the file, the cause and the remedy."""


class Problem(str):
    """A message that knows its ``kind``."""

    kind: Kind

    @classmethod
    def of(cls, message: object, kind: Kind) -> "Problem":
        """``message`` with this kind, unless it has one already. That of an error is the line that raised it."""
        if isinstance(message, Problem):
            return message
        if isinstance(message, Exception) and message.__traceback__:
            *_, (frame, line) = traceback.walk_tb(message.__traceback__)
            kind = frame.f_code.co_filename, line
        problem = cls(message)
        problem.kind = kind
        return problem


def some(items: Sequence[str], limit: int = 5) -> str:
    """The first few of many offenders, for a message."""
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(map(visible, items[:limit])) + more


def visible(text: str) -> str:
    """``text`` with an escape such as ``\\u200c`` for each joiner, direction mark or the like, which have no shape."""
    return "".join(ascii(letter)[1:-1] if unicodedata.category(letter) == "Cf" else letter for letter in text)


def complain(message: object) -> None:
    """Report an error that a reader can go on past. Outside ``gathering`` and ``all_at_once`` it is raised."""
    if (errors := _errors.get()) is None:
        raise TandemError(str(message)) from None
    errors.append(Problem.of(message, _callers_line()))


def warn(message: str) -> None:
    """Log a warning that may come once for each of many files. ``all_at_once`` gives only a few of each kind."""
    if (warnings := _warnings.get()) is None:
        log.warning(message, stacklevel=2)
    else:
        warnings.append(Problem.of(message, _callers_line()))


def by_kind(problems: Iterable[Problem], every: bool = False) -> list[str]:
    """Lines that give the commonest kind of problem first, and of each kind a few examples and the count.

    Args:
        problems: In the order in which examples are taken. One that is repeated counts once.
        every: Whether to give every problem, and not only examples.
    """
    kinds: dict[Kind, list[str]] = {}
    for problem in dict.fromkeys(problems):
        kinds.setdefault(problem.kind, []).append(str(problem))
    lines = []
    for messages in sorted(kinds.values(), key=len, reverse=True):
        if every or len(messages) <= MOST_OF_A_KIND:
            lines += messages
        else:
            lines += messages[:EXAMPLES]
            lines.append(
                f"... and {len(messages) - EXAMPLES:,} more like these, {len(messages):,} in all. "
                "`tandem check --all` lists them."
            )
    return lines


@contextmanager
def gathering() -> Iterator[list[Problem]]:
    """Collect this thread's complaints, and the error that ends the block if one does."""
    errors: list[Problem] = []
    token = _errors.set(errors)
    try:
        yield errors
    except TandemError as error:
        errors.append(Problem.of(error, _callers_line()))
    finally:
        _errors.reset(token)


@contextmanager
def all_at_once() -> Iterator[None]:
    """At the block's end, log its warnings and raise its complaints, by kind. An outer ``gathering`` keeps them."""
    if _errors.get() is not None:
        yield
        return
    warnings: list[Problem] = []
    token = _warnings.set(warnings)
    try:
        with gathering() as errors:
            yield
    finally:
        _warnings.reset(token)
    for line in by_kind(warnings):
        log.warning(line)
    if errors:
        raise TandemError("\n".join(by_kind(errors)))


def _callers_line() -> Kind:
    """Where the function that asks was called from."""
    frame = sys._getframe(2)
    return frame.f_code.co_filename, frame.f_lineno
