"""How a Lightning ``Trainer`` gets the loggers of the run that it is part of."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pytorch_lightning.loggers import Logger

LoggerSource = Callable[[str], list["Logger"]]
"""Takes a network's name, and returns the loggers for its trainer."""

_source: ContextVar[LoggerSource | None] = ContextVar("logger_source", default=None)


@contextmanager
def logging_to(source: LoggerSource) -> Iterator[None]:
    """Give the trainers that are made inside this block their loggers from ``source``."""
    token = _source.set(source)
    try:
        yield
    finally:
        _source.reset(token)


def trainer_loggers(name: str) -> list["Logger"]:
    """The ``logger`` argument of a ``Trainer`` that fits the network ``name``.

    Without a dashboard, as on all ranks but the first, it holds one logger that discards everything. Callbacks that
    need a logger then work, and all ranks take the same path through Lightning.
    """
    from pytorch_lightning.loggers.logger import DummyLogger

    source = _source.get()
    loggers = source(name) if source else []
    return loggers or [DummyLogger()]
