"""Features made from other features."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from tandem.steps.base import Fraction, Runner
from tandem.steps.roles import Aligned, Data, Features

if TYPE_CHECKING:
    from tandem.transforms.base import Transform


class Derived(Features):
    input: Features

    @property
    def sources(self) -> Sequence[Features]:
        return [self.input]


class Cmvn(Derived):
    kind: ClassVar[str] = "cmvn"
    per: Literal["speaker", "utterance", "none"] = "speaker"
    variance: bool = False

    @property
    def stored(self) -> bool:
        return self.per == "speaker"

    def build(self, runner: Runner) -> "Transform":
        from tandem.transforms import cmvn

        return cmvn.Cmvn(self.per, self.variance)


class Deltas(Derived):
    kind: ClassVar[str] = "deltas"
    order: NonNegativeInt = 2
    window: PositiveInt = 2

    def build(self, runner: Runner) -> "Transform":
        from tandem.transforms import context

        return context.Deltas(self.order, self.window)


class Splice(Derived):
    kind: ClassVar[str] = "splice"
    context: NonNegativeInt

    def build(self, runner: Runner) -> "Transform":
        from tandem.transforms import context

        return context.Splice(self.context)


class Cepstra(Derived):
    """Of log band energies."""

    kind: ClassVar[str] = "cepstra"
    cepstra: PositiveInt = 13
    lifter: NonNegativeFloat = 22.0

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import mfcc

        return mfcc.Cepstra(self.cepstra, self.lifter)


class Mrasta(Derived):
    """Of log band energies."""

    kind: ClassVar[str] = "mrasta"
    widths: tuple[Annotated[float, Field(ge=0.5, le=20)], ...] = Field(min_length=1)

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import mrasta

        return mrasta.Mrasta(self.widths)


class Combine(Features):
    kind: ClassVar[str] = "combine"
    inputs: tuple[Features, ...] = Field(min_length=1)
    rule: Literal["concat", "sum", "mean"] = "concat"

    @property
    def sources(self) -> Sequence[Features]:
        return self.inputs

    def build(self, runner: Runner) -> "Transform":
        from tandem.transforms import combine

        return combine.Combine(self.rule)


class Merge(Features):
    """Of log posteriors."""

    kind: ClassVar[str] = "merge"
    inputs: tuple[Features, ...] = Field(min_length=1)
    rule: Literal["dempster_shafer", "sum", "product", "inverse_entropy"] = "dempster_shafer"
    gamma: PositiveFloat = 1.0

    @property
    def sources(self) -> Sequence[Features]:
        return self.inputs

    @property
    def stored(self) -> bool:
        return True

    def build(self, runner: Runner) -> "Transform":
        from tandem.transforms import posteriors

        return posteriors.Merge(self.rule, self.gamma)


class Pca(Derived):
    """Estimated on ``data``, and cut to at most ``dim`` axes and to a share ``variance``."""

    kind: ClassVar[str] = "pca"
    shared: ClassVar[bool] = True
    data: Data
    dim: PositiveInt | None = None
    variance: Fraction = 1.0

    def build(self, runner: Runner) -> "Transform":
        from tandem.distributed.sharding import sharded_total
        from tandem.transforms.linear import Scatter, pca

        frames = self.input.frames(runner, self.data)
        scatter = sharded_total(lambda index: Scatter.of(frames[index]), range(len(frames)), self.name)
        return pca(scatter, self.dim, self.variance)


class Lda(Derived):
    """Of frames spliced with ``context`` on each side, with the alignment's tied states as classes.

    Attributes:
        shrinkage: The share by which within-class variances are raised, which steadies LDA on few wide frames.
        every: Estimate it from every so many frames. An encoder's frames are interpolated, so 2 loses nothing.
    """

    kind: ClassVar[str] = "lda"
    shared: ClassVar[bool] = True
    alignment: Aligned
    dim: PositiveInt = 40
    context: NonNegativeInt = 3
    shrinkage: NonNegativeFloat = 0.0
    every: PositiveInt = 1

    added: ClassVar[frozenset[str]] = frozenset({"shrinkage", "every"})

    def build(self, runner: Runner) -> "Transform":
        import numpy as np
        import torch

        from tandem.transforms.context import splice
        from tandem.transforms.linear import Scatter, lda

        alignment = runner.get(self.alignment)

        def scatter(utterances: Any, labels: Any) -> Scatter:
            spliced = [splice(frames.to(runner.device), self.context)[:: self.every] for frames in utterances]
            states = alignment.hmm.labels.state[np.concatenate([row[:: self.every] for row in labels])]
            classes = torch.from_numpy(states).to(runner.device).long()
            return Scatter.of(torch.cat(spliced), classes, alignment.hmm.num_states)

        frames = self.input.frames(runner, self.alignment.utterances)
        return lda(alignment.total(frames, scatter, self.name), self.dim, self.context, self.shrinkage)
