"""The ``tandem`` command."""

import atexit
import gc
import importlib
import io
import os
import sys

from tandem.config.paths import quote_paths
from tandem.errors import TandemError
from tandem.runtime.allocator import keep_freed_memory
from tandem.runtime.cores import keep_to_quota, spin_briefly

SUBCOMMANDS = ("transcribe", "score", "align", "extract", "adapt", "check", "plan", "report", "store", "doctor")
# A shell gives a program that a signal ended the status 128 plus the signal's number.
SIGINT_STATUS = 130
SIGPIPE_STATUS = 141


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
    try:
        if sys.argv[1:] and (name := sys.argv[1]) in SUBCOMMANDS:
            module = importlib.import_module(f"tandem.cli.{name}")
            getattr(module, name)(sys.argv[2:])
        else:
            from tandem.cli.app import launch
            from tandem.config.overrides import forgiving_plus
            from tandem.pipeline.provenance import COMMAND_VARIABLE, command_line

            os.environ[COMMAND_VARIABLE] = command_line()  # so that a launcher's jobs record what was typed
            sys.argv[1:] = map(forgiving_plus, quote_paths(sys.argv[1:]))
            launch()
    except TandemError as error:
        sys.exit(f"tandem: {error}")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(SIGPIPE_STATUS)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        sys.exit(f"tandem: {where}{error.strerror or error}. Check the path, its permissions and the free disk space.")
    except KeyboardInterrupt:
        print("tandem: interrupted. The same command continues from the last finished iteration.", file=sys.stderr)
        sys.exit(SIGINT_STATUS)
