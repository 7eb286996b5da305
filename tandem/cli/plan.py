"""``tandem plan``."""

import argparse
import logging
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

from tandem.cli import reference
from tandem.config.compose import compose_job, hydra_errors
from tandem.config.job import Job
from tandem.config.overrides import override_key
from tandem.config.paths import quote_paths
from tandem.errors import TandemError
from tandem.pipeline.diagram import mermaid
from tandem.pipeline.heartbeat import duration
from tandem.steps.corpora import Corpus

if TYPE_CHECKING:
    from tandem.pipeline.plan import Planned

CHOICES = ("system", "experiment", "data", "other_data", "store", "plugins", "logger", "name", "hydra")
"""Without one of these it would be another run altogether, so their effect is not shown."""


def plan(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "tandem plan", description="List a run's steps in order: which are stored, and what each override changes."
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as for a run")
    parser.add_argument("--config-dir", metavar="DIR", help="a folder of your own configs, as for a run")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--mermaid", action="store_true", help="write the system as a Mermaid flowchart")
    instead.add_argument(
        "--explain", nargs="?", const="", metavar="KIND", help="say what a kind's keys mean, or list the kinds"
    )
    options = parser.parse_intermixed_args(arguments)
    logging.basicConfig(format="tandem: %(message)s")

    def job_of(overrides: list[str]) -> Job:
        with hydra_errors():
            return compose_job(*quote_paths(overrides), config_dir=options.config_dir)

    if options.explain is not None:
        if options.overrides:
            job_of(options.overrides)  # which imports any plugins, and so their kinds
        print(reference.markdown() if options.explain == "all" else reference.explain(options.explain))
    elif options.mermaid:
        print(mermaid(job_of(options.overrides).system))
    else:
        print(_steps_and_changes(options.overrides, job_of))


def _steps_and_changes(overrides: list[str], job_of: Callable[[list[str]], Job]) -> str:
    """Plan the run, and plan it again without each override in turn."""
    from tandem.pipeline import plan as planning

    steps = planning.plan(job_of(overrides))
    logging.disable(logging.WARNING)  # the runs that it is compared with have nothing new to say
    changed = {}
    for override in filter(_is_setting, overrides):
        try:
            without = planning.plan(job_of([other for other in overrides if other != override]))
        except TandemError:
            continue  # the run cannot do without it
        keys = {step.key for step in without}
        changed[override] = [step for step in steps if step.key is None or step.key not in keys]
    logging.disable(logging.NOTSET)
    return render(steps, changed)


def render(steps: list["Planned"], changed: dict[str, list["Planned"]]) -> str:
    """A line for each step, and one for each override, whose letter marks the steps that it has ``changed``."""
    letters = {override: chr(ord("a") + index) for index, override in enumerate(changed)}
    width = max(len(step.name) for step in steps)
    kind_width = max(len(step.kind) for step in steps)
    lines = []
    for step in steps:
        marks = "".join(letters[override] for override in changed if step in changed[override])
        took = duration(step.seconds) if step.seconds and step.seconds >= 1 else ""
        lines.append(f"{step.name:<{width}}  {step.kind:<{kind_width}}  {step.state:<13}{took:>7}  {marks}".rstrip())
    lines.append(", ".join(f"{count} {state}" for state, count in Counter(step.state for step in steps).items()))
    for override, affected in changed.items():
        known = [step for step in affected if step.key]
        effect = f"changes {len(known)}, from {known[0].name} on" if known else "changes no step whose key is known"
        unknown = len(affected) - len(known)
        effect = effect if affected else "changes no step"
        lines.append(f"{letters[override]}: {override} {effect}" + f"; it may change {unknown} more" * bool(unknown))
    return "\n".join(lines)


def _is_setting(override: str) -> bool:
    root, _, rest = override_key(override).replace("/", ".").partition(".")
    return root not in CHOICES or (root == "data" and rest.partition(".")[0] in Corpus.unkeyed)
