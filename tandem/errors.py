"""The error that the command line prints without a traceback, and gathering several before stopping."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

SHOWN = 10  # problems that are printed in full; the rest are only counted
_problems: ContextVar[list[str] | None] = ContextVar("problems", default=None)


class TandemError(Exception):
    """A problem that the user can mend. The message names the file, the cause and the remedy."""


def some(items: Sequence[str], limit: int = 5) -> str:
    """The first few of many offenders, for a message."""
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more


def complain(message: object) -> None:
    """Report a problem that a reader can go on past. Outside ``gathering`` and ``all_at_once`` it is raised."""
    if (problems := _problems.get()) is None:
        raise TandemError(str(message)) from None
    problems.append(str(message))


@contextmanager
def gathering() -> Iterator[list[str]]:
    """Collect this thread's complaints, and the error that ends the block if one does."""
    problems: list[str] = []
    token = _problems.set(problems)
    try:
        yield problems
    except TandemError as error:
        problems.append(str(error))
    finally:
        _problems.reset(token)


@contextmanager
def all_at_once() -> Iterator[None]:
    """Raise the block's complaints together at its end, unless an outer block gathers them."""
    if _problems.get() is not None:
        yield
        return
    with gathering() as problems:
        yield
    if problems := list(dict.fromkeys(problems)):
        lines = problems[:SHOWN]
        if len(problems) > SHOWN:
            lines.append(f"There are {len(problems) - SHOWN} more. `tandem check` lists all.")
        raise TandemError("\n".join(lines))
