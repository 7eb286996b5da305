"""What a run would do, found without training or decoding anything."""

from typing import NamedTuple

from tandem.config.job import Job
from tandem.config.rounds import name_in_round
from tandem.pipeline.passes import Passes
from tandem.pipeline.rounds import Round, check_untranscribed, each_round, next_round
from tandem.pipeline.runner import StoreRunner, make_runner
from tandem.pipeline.scored_sets import with_scored_sets
from tandem.steps.base import Step, trials_of
from tandem.steps.keys import inputs_of
from tandem.steps.neural_lm import NeuralScores, TuneNeural
from tandem.steps.roles import Data, Digest
from tandem.store.entries import Record
from tandem.store.store import PROGRESS


class Planned(NamedTuple):
    """A step. Its ``state`` is ``stored``, ``would run``, ``would resume`` or ``not needed``.

    ``key`` is None where it rests on a result that is not there yet, such as the choice of an encoder's layer.
    """

    name: str
    kind: str
    key: str | None
    state: str
    seconds: float | None


class NotYetKnown(Exception):
    """A key needs the result of a step that has not run."""


class Planner(StoreRunner):
    """Runs only the steps that read the user's files."""

    def _ensure(self, step: Step) -> Record | None:
        if not step.quick and self.store.record(self.entry(step)) is None:
            raise NotYetKnown
        return super()._ensure(step)


def plan(job: Job) -> list[Planned]:
    """The run's steps, in the order in which they would run. Sets of data are left out."""
    runner = make_runner(job)
    planner = Planner(runner.store, runner.device, runner.engine, runner.precision, training=runner.training)
    job = with_scored_sets(job, planner)
    check_untranscribed(job.data, planner)
    planned: dict[str | int, Planned] = {}
    visited: dict[tuple[int, bool], Step] = {}  # holding a step keeps its id its own

    def visit(given: Step, needed: bool, name: str | None) -> None:
        if (id(given), needed) in visited or isinstance(given, Data | Digest):
            return
        visited[id(given), needed] = given
        try:
            step = planner.resolve(given)
            key = planner.key(step)
        except NotYetKnown:
            step = given
            key = None
        record = planner.store.record(key) if key else None
        for source in (*trials_of(given), *inputs_of(step)):
            visit(source, needed and record is None, source._name)
        if record:
            state = "stored"
        elif key and (planner.store.root / (planner.entry(step) + PROGRESS)).is_dir() and needed:
            state = "would resume"
        else:
            state = "would run" if needed else "not needed"
        step_id = key or id(step)
        seconds = record["seconds"] if record else None
        if step_id not in planned or planned[step_id].state == "not needed":
            planned[step_id] = Planned(name or step.name, step.kind, key, state, seconds)

    def visit_system(passes: Passes) -> None:
        dev = passes.dev
        for root in (dev.lm.lexicon, passes.neural_lm, dev.lm, passes.rescore, dev.system, dev.graph, passes.tuning):
            if root is not None:
                visit(root, True, "rescoring lm" if root is passes.rescore else None)

    systems, kept = _systems_of_rounds(job, planner)
    for system in systems:
        visit_system(Passes(system, planner))
    if kept is None:
        planned.update((step.name, step) for step in _later_rounds(job, first=len(systems)))
    passes = Passes(kept or job, planner)
    sets = job.decode.sets or ()
    try:
        if kept is None:
            raise NotYetKnown
        later = [passes.neural_tuning, *map(passes.lattices, sets), *map(passes.neural_scores, sets)]
    except NotYetKnown:
        unknown = {f"decode {name}": passes.dev.kind for name in sets}
        if passes.neural_lm:
            unknown |= {f"neural scores of {name}": NeuralScores.kind for name in dict.fromkeys(["dev", *sets])}
            unknown[TuneNeural.kind] = TuneNeural.kind
        return [*planned.values(), *(Planned(name, kind, None, "would run", None) for name, kind in unknown.items())]
    for step in filter(None, later):
        visit(step, True, None)
    return list(planned.values())


def _systems_of_rounds(job: Job, planner: Planner) -> tuple[list[Job], Job | None]:
    """``job`` with each system that the run is known to train, and with the one that it keeps if that is known."""
    judged: list[Round] = []
    try:
        for tried in each_round(job, planner):
            judged.append(tried)
    except NotYetKnown:
        if not judged:
            return [job], None
        return [*(tried.job for tried in judged), next_round(judged[-1], planner)[1]], None
    kept = [job, *(tried.job for tried in judged if tried.is_kept)]
    return [tried.job for tried in judged] or [job], kept[-1]


def _later_rounds(job: Job, first: int) -> list[Planned]:
    """The steps of the rounds from the ``first`` on, each of which runs only if the round before it gains."""
    assert job.rounds
    return [
        Planned(name_in_round(step, number), step.kind, None, "would run", None)
        for number in range(first, job.rounds.count + 1)
        for step in job.rounds.steps()
    ]
