"""``tandem check``."""

import argparse
import sys
import tempfile
from pathlib import Path

from tandem.config.compose import compose_job, hydra_errors
from tandem.config.paths import quote_paths


def check(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser("tandem check", description="Report all of a corpus's problems, without training.")
    parser.add_argument("overrides", nargs="+", metavar="KEY=VALUE", help="as for a run: data=kaldi data.root=DIR")
    parser.add_argument("--strict", action="store_true", help="end with status 1 after warnings too")
    options = parser.parse_intermixed_args(arguments)
    with hydra_errors():
        job = compose_job(*quote_paths(options.overrides))
    from tandem.pipeline.check import check_corpus
    from tandem.pipeline.runner import make_runner

    with tempfile.TemporaryDirectory() as scratch:
        if not job.store.is_dir():
            job = job.replace(store=Path(scratch))
        findings = check_corpus(job.data, make_runner(job))
    for kind, messages in (("warning: ", findings.warnings), ("error: ", findings.errors), ("", findings.notes)):
        for message in dict.fromkeys(messages):
            print(kind + message)
    print(f"{len(findings.errors)} errors, which would stop a run, and {len(set(findings.warnings))} warnings")
    sys.exit(bool(findings.errors or (options.strict and findings.warnings)))
