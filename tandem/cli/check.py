"""``tandem check``."""

import argparse
import sys
import tempfile
from pathlib import Path

from tandem.config.compose import compose_job, hydra_errors
from tandem.config.paths import quote_paths
from tandem.errors import by_kind


def check(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser("tandem check", description="Report all of a corpus's problems, without training.")
    parser.add_argument("overrides", nargs="+", metavar="KEY=VALUE", help="as for a run: data=kaldi data.root=DIR")
    parser.add_argument("--strict", action="store_true", help="end with status 1 after warnings too")
    parser.add_argument("--all", action="store_true", help="list every problem, and not a few of each kind")
    options = parser.parse_intermixed_args(arguments)
    with hydra_errors():
        job = compose_job(*quote_paths(options.overrides))
    from tandem.pipeline.check import check_corpus
    from tandem.pipeline.runner import make_runner

    with tempfile.TemporaryDirectory() as scratch:
        if not job.store.is_dir():
            job = job.replace(store=Path(scratch))
        findings = check_corpus(job.data, make_runner(job))
    for level, problems in (("error", findings.errors), ("warning", findings.warnings)):
        for line in by_kind(problems, every=options.all):
            print(f"{level}: {line}")
    for note in findings.notes:
        print(note)
    print(f"{len(findings.errors)} errors, which would stop a run, and {len(findings.warnings)} warnings")
    sys.exit(bool(findings.errors or (options.strict and findings.warnings)))
