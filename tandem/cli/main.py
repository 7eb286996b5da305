"""The ``tandem`` command."""

import atexit
import gc
import importlib
import io
import os
import sys

from tandem import __version__
from tandem.errors import TandemError
from tandem.launching.endings import Cancelled, interruption_behind, reason_for
from tandem.runtime.allocator import keep_freed_memory
from tandem.runtime.cores import keep_to_quota, spin_briefly

SUBCOMMANDS = (
    "transcribe",
    "score",
    "align",
    "boundaries",
    "segment",
    "extract",
    "adapt",
    "lm",
    "export",
    "check",
    "plan",
    "report",
    "store",
    "doctor",
)
# A shell gives a program that a signal ended the status 128 plus the signal's number.
SIGINT_STATUS = 130
SIGPIPE_STATUS = 141
SIGTERM_STATUS = 143


def main() -> None:
    """Run a subcommand or, without one, the Hydra application."""
    keep_freed_memory()
    keep_to_quota()
    spin_briefly()
    # Going through torch's millions of objects, while it is imported and again at the exit, would take seconds.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")  # a file's name need not be UTF-8
    arguments = sys.argv[1:]
    try:
        if "--version" in arguments[:1]:
            print(f"tandem {__version__}")
        elif arguments and (name := arguments[0]) in SUBCOMMANDS:
            module = importlib.import_module(f"tandem.cli.{name}")
            getattr(module, name)(arguments[1:])
        else:
            from tandem.cli.app import launch

            launch(arguments, SUBCOMMANDS)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(SIGPIPE_STATUS)
    except (TandemError, OSError) as error:
        sys.exit(f"tandem: {reason_for(error)}")
    except (KeyboardInterrupt, SystemExit) as error:
        if (interruption := interruption_behind(error)) is None:
            raise
        print("tandem: interrupted. The same command continues from the last finished iteration.", file=sys.stderr)
        sys.exit(SIGTERM_STATUS if isinstance(interruption, Cancelled) else SIGINT_STATUS)
