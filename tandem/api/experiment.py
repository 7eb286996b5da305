"""Running a system from Python, and looking inside it."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import torch
from torch import Tensor

from tandem import steps
from tandem.config.compose import compose_job, hydra_errors
from tandem.distributed.environment import under_torchrun
from tandem.distributed.rendezvous import rendezvous
from tandem.errors import TandemError
from tandem.hmm.hmm import Hmm
from tandem.pipeline.passes import dev_lattices, scored_set
from tandem.pipeline.placement import cluster_environment
from tandem.pipeline.plan import Planned, plan
from tandem.pipeline.rounds import run_rounds
from tandem.pipeline.run import run
from tandem.pipeline.runner import make_runner
from tandem.pipeline.worker import serve_job
from tandem.runtime.threads import Lazy
from tandem.search.lattice import Lattice
from tandem.steps.base import Runner, Step

Value = TypeVar("Value")


class FrameLabels(NamedTuple):
    """The tied state and the phone of each frame, both ``[T]``; -1 throughout an utterance that did not align."""

    states: Tensor
    phones: Tensor


class WordLattice(NamedTuple):
    """A lattice as columns ``[A]``, one row for each arc, in topological order from node 0 to the highest.

    An arc takes the frame ``frame`` in the tied state ``state``, or no frame if that is -1. ``word`` indexes
    ``Experiment.words``, and is 0 on most arcs. ``graph`` and ``acoustic`` are unscaled log-probabilities.
    """

    source: Tensor
    target: Tensor
    frame: Tensor
    state: Tensor
    word: Tensor
    graph: Tensor
    acoustic: Tensor


class ByUtterance(Mapping[str, Value], Generic[Value]):
    """A mapping from utterance ids, whose values are read as they are asked for."""

    def __init__(self, ids: Sequence[str], values: Sequence[Value]) -> None:
        self._indices = {name: index for index, name in enumerate(ids)}
        self._values = values

    def __getitem__(self, name: str) -> Value:
        return self._values[self._indices[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._indices)

    def __len__(self) -> int:
        return len(self._indices)


class Experiment:
    """The system that the command ``tandem`` would run with the same ``overrides``.

    Nothing is computed until it is asked for, and all goes through the store. A ``step`` is a name under ``steps``
    in the configuration, as ``plan`` lists them, or ``system``. No dashboard is opened.

    Args:
        overrides: As on the command line, one to a string.
        config_dir: A folder of your own configs.

    >>> Experiment("data=demo", "system=tri").run()["sets"]["test"]["wer"]  # doctest: +SKIP
    """

    def __init__(self, *overrides: str, config_dir: str | PathLike | None = None) -> None:
        with hydra_errors():
            self._job = compose_job(*overrides, config_dir=Path(config_dir) if config_dir else None)

    def run(self, folder: str | PathLike | None = None) -> dict[str, Any]:
        """Train, tune and score. Returns the content of ``results.json``; a run's files go to ``folder``, if any.

        Where a launcher starts the program once for each rank, all call this. Rank 0 leads and alone writes, and the
        others share its work. Under torchrun all get the results; other launchers' later nodes get an empty dict.
        """
        results: dict[str, Any] = {}
        with tempfile.TemporaryDirectory() as scratch, cluster_environment(self._job) as environment:
            if environment and environment.global_rank:
                serve_job(environment)
            else:
                results = run(self._job, Path(folder or scratch), environment=environment)
        return self._of_rank_zero(results) if under_torchrun() else results

    def plan(self) -> list[Planned]:
        """The steps in order, each with its ``name``, ``kind``, ``key``, ``state`` and stored ``seconds``."""
        return plan(self._job)

    def transcripts(self, set: str = "dev") -> dict[str, list[str]]:
        """The words of each utterance of a ``set``."""
        return {utterance.id: utterance.words for utterance in self._runner.get(self._data(set)).utterances}

    def features(self, step: str = "system", set: str = "dev") -> Mapping[str, Tensor]:
        """Each utterance's frames ``[T, D]``: those that ``step`` makes or, if it is a system, that it scores."""
        found = self._step(step, steps.roles.Features, steps.roles.System)
        features = found.scored if isinstance(found, steps.roles.System) else found
        return self._by_utterance(set, features.frames(self._runner, self._data(set)))

    def alignments(self, step: str = "system", set: str | None = None) -> Mapping[str, FrameLabels]:
        """The labels of an alignment ``step``, or the system ``step``'s forced alignment of ``set`` (default: dev)."""
        aligned = self._step(step, steps.roles.System, *([] if set else [steps.roles.Aligned]))
        if isinstance(aligned, steps.roles.System):
            aligned = steps.alignments.Align(system=aligned, data=self._data(set or "dev"))
        alignment = self._runner.get(aligned)
        hmm = alignment.hmm

        def labels(index: int) -> FrameLabels:
            path = alignment[index] * alignment.is_labelled(index)
            states = torch.from_numpy(hmm.labels.state[path]).long()
            return FrameLabels(states, torch.from_numpy(hmm.labels.phone[path]).long())

        ids = [utterance.id for utterance in self._runner.get(aligned.utterances).utterances]
        return ByUtterance(ids, Lazy(labels, range(len(ids))))

    def lattices(self, step: str = "system", set: str = "dev") -> Mapping[str, WordLattice]:
        """The system ``step``'s lattices of ``set``, under the beams and the untuned weights of ``decode``."""
        decoding = self._decoding(step).replace(data=self._data(set))
        lattices = self._runner.get(decoding)
        hmm = self._runner.get(decoding.system).hmm
        return self._by_utterance(set, Lazy(lambda index: _columns(lattices[index], hmm), range(len(lattices))))

    def model(self, step: str = "system") -> torch.nn.Module:
        """A system's acoustic model, a network, or a feature transform. ``state_dict`` has its tensors."""
        found = self._step(step, steps.roles.System, steps.trained_network.TrainedNetwork, steps.roles.Features)
        result = self._runner.get(found)
        return result.model if isinstance(found, steps.roles.System) else result

    def words(self, step: str = "system") -> list[str]:
        """The words of the system ``step``'s lattices, by number. Those that ``data.lm_text`` adds are among them."""
        return list(self._runner.get(self._decoding(step).lm.lexicon).words)

    def phones(self, step: str = "system") -> list[str]:
        """The phones of a system or an alignment, by number."""
        return list(self._runner.get(self._step(step, steps.roles.System, steps.roles.Aligned).tying.words).phones)

    @cached_property
    def _runner(self) -> Runner:
        return make_runner(self._job)

    def _of_rank_zero(self, results: dict[str, Any]) -> dict[str, Any]:
        """The ranks meet once more, so that the rest of the user's program sees the same on each."""
        with cluster_environment(self._job) as environment:
            if environment is None:
                return results
            with rendezvous(environment) as broadcasts:
                return broadcasts.group.gather(results)[0]

    def _decoding(self, step: str) -> steps.decoding.Lattices:
        return dev_lattices(self._job.replace(system=self._step(step, steps.roles.System)), self._runner)

    def _data(self, name: str) -> steps.roles.Data:
        return scored_set(self._job, self._runner, name)

    def _by_utterance(self, name: str, values: Sequence[Value]) -> ByUtterance[Value]:
        return ByUtterance(list(self.transcripts(name)), values)

    def _step(self, name: str, *roles: type[Step]) -> Any:
        job = run_rounds(self._job, self._runner)[0] if name == "system" else self._job
        named = {"features": job.features, "encoder": job.encoder, **job.steps, "system": job.system}
        fitting = {key: step for key, step in named.items() if isinstance(step, roles)}
        if name not in fitting:
            raise TandemError(f"{job.name} has no step '{name}' of the kind needed. Choose from {', '.join(fitting)}.")
        return fitting[name]


def _columns(lattice: Lattice, hmm: Hmm) -> WordLattice:
    arcs = lattice.arcs
    columns = {name: torch.from_numpy(arcs[name].copy()) for name in WordLattice._fields if name != "state"}
    return WordLattice(**columns, state=torch.from_numpy(hmm.labels.state[arcs["label"]]))
