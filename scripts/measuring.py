"""Timing a program from its start to its exit, for the benchmarks.

Nothing here imports torch, since a child's peak memory is never reported as less than its parent's.
"""

import io
import os
import re
import shlex
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from typing import NamedTuple

from tandem.evaluation.wer import Errors, count_errors

SCRIPTS = Path(__file__).resolve().parent
ROOT = SCRIPTS.parent
THIS_TREE = "This tree"
TANDEM = [sys.executable, "-c", "import sys; del sys.path[0]; import tandem.__main__"]
"""The command of the code that ``PYTHONPATH`` names. ``-m`` would take that of the current folder."""
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
POLL_SECONDS = 0.05


class Cost(NamedTuple):
    """What a program took. Its children count too, except in ``own_gigabytes``, which also leaves out mapped files."""

    seconds: float
    cpu_seconds: float
    peak_gigabytes: float
    own_gigabytes: float


def cost_of(command, variables=None, output=None):
    """Run ``command`` with further environment ``variables``. What it prints goes to the file ``output``, or stderr."""
    environment = os.environ | (variables or {})
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command = list(map(str, command))
    start = time.perf_counter()
    job = subprocess.Popen(command, stdout=output or sys.stderr, env=environment)
    most_own = 0.0
    while not os.waitid(os.P_PID, job.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        most_own = max(most_own, own_gigabytes(job.pid))
        time.sleep(POLL_SECONDS)
    _, status, usage = os.wait4(job.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        sys.exit(f"This failed: {shlex.join(command)}")
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6, most_own)


def own_gigabytes(process):
    """A process's memory on Linux without its mapped files, whose pages the system can take back."""
    found = re.search(r"RssAnon:\s+(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(found[1]) / 1e6 if found else 0.0


def source_of(version):
    """The folder of another version's files. A commit's stays, and with it the kernels that its first run compiles."""
    if Path(version, "tandem/__init__.py").is_file():
        return Path(version).resolve()
    full_name = subprocess.check_output(["git", "rev-parse", "--verify", f"{version}^{{commit}}"], cwd=ROOT, text=True)
    folder = ROOT / "build/commits" / full_name.strip()
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", full_name.strip()], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def export_corpus(overrides, folder, *flags):
    """Write the corpus into ``folder`` as ``plain_corpus.py`` does."""
    cost_of([sys.executable, SCRIPTS / "plain_corpus.py", folder, *flags, *overrides], {"PYTHONPATH": str(ROOT)})


def read_table(path):
    """The rest of each line of a Kaldi table, by its first field."""
    return dict(line.partition(" ")[::2] for line in Path(path).read_text("utf-8").splitlines())


def word_error_rate(references, hypotheses):
    """In percent, from two tables of text. An utterance that has no hypothesis counts as deleted."""
    errors = (count_errors(text.split(), hypotheses.get(name, "").split()) for name, text in references.items())
    return sum(errors, Errors()).wer


def print_header(titles):
    print(f"| | {' | '.join(titles)} |\n|---|{'---:|' * len(titles)}")


def print_row(title, values, digits):
    """A value of None leaves its cell empty."""
    print(f"| {title} | {' | '.join('' if value is None else f'{value:.{digits}f}' for value in values)} |")
