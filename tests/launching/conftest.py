import json
import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from stand_in_job import StandIn

from tandem.cli import app


class Sweeps:
    """Runs the command with the stand-in job, in the test's folder."""

    def __init__(self):
        self.tables = []
        self.processes = []

    def run(self, *arguments):
        app.launch(["logger=none", "system=tri", *arguments])

    def start(self, *arguments):
        """In a process of its own, which leads its group as a shell's command does."""
        code = "import stand_in_job; stand_in_job.main()"
        command = [sys.executable, "-c", code, "logger=none", "system=tri", *arguments]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
        self.processes.append(process)
        return process

    @staticmethod
    def results(folder):
        return json.loads(Path(folder, "results.json").read_text())

    @staticmethod
    def failure(folder):
        return Path(folder, "failure.txt").read_text()

    @staticmethod
    def until(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)


@pytest.fixture
def sweeps(tmp_path, monkeypatch):
    sweeps = Sweeps()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)
    monkeypatch.setenv("TANDEM_COMMAND", "")
    monkeypatch.setattr(app, "Task", StandIn)
    monkeypatch.setattr(app, "print_results", print)
    monkeypatch.setattr(app, "print_sweep", sweeps.tables.append)
    on_sigterm = signal.getsignal(signal.SIGTERM)
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    yield sweeps
    signal.signal(signal.SIGTERM, on_sigterm)
    root.handlers[:] = handlers
    root.setLevel(level)
    logging.getLogger("tandem").setLevel(logging.NOTSET)
    for process in sweeps.processes:
        process.kill()
