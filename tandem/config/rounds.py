"""The ``rounds`` key: how a system is trained again with untranscribed speech."""

from typing import Any

from pydantic import PositiveInt, model_validator

from tandem.steps.alignments import Convert, Tie
from tandem.steps.base import Settings, Step
from tandem.steps.keys import every_step
from tandem.steps.networks import Network
from tandem.steps.roles import Aligned, System
from tandem.steps.round_labels import RoundLabels
from tandem.steps.systems import Train


class Rounds(Settings):
    """Training on ``data.untranscribed``: the ``rounds`` key.

    In each round, the best system so far recognises that speech, and ``system`` is trained on the result.

    Args:
        system: The system that each round trains. Its labels come from one step of kind ``round_labels``.
        count: The most rounds. They end with the first that does not gain on dev.
    """

    system: System
    count: PositiveInt = 3

    @model_validator(mode="after")
    def _has_one_source_of_labels(self) -> "Rounds":
        if sum(isinstance(step, RoundLabels) for step in every_step(self.system)) != 1:
            raise ValueError("its system must lead to exactly one step of kind round_labels")
        return self

    @property
    def labels(self) -> RoundLabels:
        return next(step for step in every_step(self.system) if isinstance(step, RoundLabels))

    def steps(self) -> list[Step]:
        """The steps that each round makes anew and that the configuration names, each after its inputs."""
        readers = {id(step): step for step in every_step(self.system) if step._name and self._reads_labels(step)}
        return sorted(readers.values(), key=lambda step: len(every_step(step)))

    def needing_transcripts(self) -> list[str]:
        """The names of the steps that would read transcripts of the untranscribed speech."""
        trained = [step for step in every_step(self.system) if isinstance(step, Train | Network)]
        return [step.name for step in trained if _reads_transcripts(step) and _origin(step.alignment) is self.labels]

    def trained_on(self, labels: Aligned, number: int) -> System:
        """``system`` with ``labels`` in the place of its ``round_labels``, as the round ``number``."""
        labels._name = name_in_round(self.labels, number)
        made: dict[int, Any] = {id(self.labels): labels}

        def remade(value: Any) -> Any:
            if isinstance(value, tuple):
                items = tuple(map(remade, value))
                return value if all(new is old for new, old in zip(items, value)) else items
            if not isinstance(value, Settings):
                return value
            if id(value) not in made:
                changes = {name: new for name, old in value if (new := remade(old)) is not old}
                made[id(value)] = value.replace(**changes) if changes else value
                if changes and isinstance(value, Step) and value._name:
                    made[id(value)]._name = name_in_round(value, number)
            return made[id(value)]

        return remade(self.system)

    def _reads_labels(self, step: Step) -> bool:
        labels = self.labels
        return any(source is labels for source in every_step(step))


def name_in_round(step: Step, number: int) -> str:
    """``steps.round.tree`` is ``round1.tree`` in the first round, and ``rounds.system`` is ``round1.system``."""
    return f"round{number}.{step.name.removeprefix('rounds.').removeprefix('round.')}"


def _origin(alignment: Aligned) -> Aligned:
    """The step that gave the labels, before any new tree or clock."""
    return _origin(alignment.alignment) if isinstance(alignment, Tie | Convert) else alignment


def _reads_transcripts(step: Train | Network) -> bool:
    return bool(step.model.realign) if isinstance(step, Train) else str(step.net.targets) == "transcripts"
