"""The ways in which a job can end without a result, and the words for them."""

import signal
from typing import Any

from tandem.errors import TandemError


class Cancelled(KeyboardInterrupt):
    """The job was told to end, as by ``kill`` or ``scancel``. Like Ctrl-C, it passes every ``except Exception``."""


class Requeued(SystemExit):
    """The job ends only to be started again, which is no failure."""


def cancel_on_sigterm(reason: str = "Ended by the signal SIGTERM, as from kill, scancel or a time limit.") -> None:
    """Make SIGTERM raise ``Cancelled``, so that the job can record why it ended and close its dashboard."""

    def cancel(number: int, frame: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Slurm sends it more than once
        raise Cancelled(reason)

    signal.signal(signal.SIGTERM, cancel)


def interruption_behind(error: BaseException) -> KeyboardInterrupt | None:
    """The Ctrl-C or the cancellation that ``error`` is, or that Lightning has turned into this exit."""
    cause = error.__context__ if isinstance(error, SystemExit) else error
    return cause if isinstance(cause, KeyboardInterrupt) else None


def is_expected(error: BaseException) -> bool:
    """Whether the reason says it all. Otherwise the fault lies in some code, and its traceback is of use."""
    return isinstance(error, TandemError | OSError | KeyboardInterrupt | SystemExit)


def reason_for(error: BaseException) -> str:
    """What the user is told of the ``error`` that ended a command or a job."""
    if interruption := interruption_behind(error):
        return str(interruption) or "Interrupted by Ctrl-C."
    if isinstance(error, TandemError):
        return str(error)
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return f"{where}{error.strerror or error}. Check the path, its permissions and the free disk space."
    if isinstance(error, SystemExit):
        return error.code if isinstance(error.code, str) else f"The job's code called exit({error.code})."
    return f"{type(error).__name__}: {error}"
