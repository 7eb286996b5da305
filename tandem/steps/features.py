"""Features made from other features."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from tandem.steps.base import Fraction, Runner
from tandem.steps.roles import Aligned, Data, Features, LastTransform, Untrained

if TYPE_CHECKING:
    from tandem.training.alignment import LabelledUtterance
    from tandem.transforms.base import Transform
    from tandem.transforms.linear import Projection


class Derived(Features[LastTransform]):
    """Features computed from one other stream.

    Args:
        input: The stream ``[T, D]`` that they are computed from.
    """

    input: Features

    @property
    def sources(self) -> Sequence[Features]:
        return [self.input]


class Cmvn(Derived):
    """Cepstral mean, and optionally variance, normalisation.

    Args:
        per: Whose frames give the mean and the variance. ``none`` leaves the input as it is.
        variance: Whether each dimension is also scaled to unit variance.
    """

    kind: ClassVar[str] = "cmvn"
    per: Literal["speaker", "utterance", "none"] = "speaker"
    variance: bool = False

    @property
    def stored(self) -> bool:
        return self.per == "speaker"

    def build(self, runner: Runner) -> "Transform":
        from tandem.transforms import cmvn

        return cmvn.Cmvn(self.per, self.variance)


class Deltas(Derived, Untrained):
    """The input with its time derivatives, as Kaldi's ``add-deltas`` gives them: ``[T, (order + 1) D]``.

    Args:
        order: The highest derivative: 1 for deltas, and 2 for delta-deltas too.
        window: The frames on each side in the regression for one derivative.
    """

    kind: ClassVar[str] = "deltas"
    order: NonNegativeInt = 2
    window: PositiveInt = 2

    def build(self, runner: Runner) -> "Transform":
        from tandem.transforms import context

        return context.Deltas(self.order, self.window)


class Splice(Derived, Untrained):
    """Each frame stacked with its neighbours: ``[T, (2 context + 1) D]``.

    Args:
        context: The frames on each side.
    """

    kind: ClassVar[str] = "splice"
    context: NonNegativeInt

    def build(self, runner: Runner) -> "Transform":
        from tandem.transforms import context

        return context.Splice(self.context)


class Cepstra(Derived):
    """The liftered DCT of log band energies: ``[T, cepstra]``.

    Args:
        cepstra: The number of coefficients, starting with C0.
        lifter: The coefficient of the sine lifter, as Kaldi's ``cepstral-lifter``. 0 turns it off.
    """

    kind: ClassVar[str] = "cepstra"
    cepstra: PositiveInt = 13
    lifter: NonNegativeFloat = 22.0

    def estimated_width(self, runner: Runner) -> int:
        return self.cepstra

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import mfcc

        return mfcc.Cepstra(self.cepstra, self.lifter)


class Mrasta(Derived, Untrained):
    """Multi-resolution RASTA of log band energies ``[T, B]``, giving ``[T, 2 len(widths) (2 B - 2)]``.

    Args:
        widths: The standard deviations, in frames, of the Gaussians whose first and second derivatives filter each
            band.
    """

    kind: ClassVar[str] = "mrasta"
    widths: tuple[Annotated[float, Field(ge=0.5, le=20)], ...] = Field(min_length=1)

    def build(self, runner: Runner) -> "Transform":
        from tandem.features import mrasta

        return mrasta.Mrasta(self.widths)


class Combine(Features):
    """Several streams joined frame by frame.

    Args:
        inputs: The streams, which must have the same number of frames.
        rule: ``concat`` puts them side by side. ``sum`` and ``mean`` need streams of one dimension.
    """

    kind: ClassVar[str] = "combine"
    inputs: tuple[Features, ...] = Field(min_length=1)
    rule: Literal["concat", "sum", "mean"] = "concat"

    @property
    def sources(self) -> Sequence[Features]:
        return self.inputs

    def estimated_width(self, runner: Runner) -> int:
        widths = [source.estimated_width(runner) for source in self.inputs]
        return sum(widths) if self.rule == "concat" else widths[0]

    def build(self, runner: Runner) -> "Transform":
        from tandem.transforms import combine

        return combine.Combine(self.rule)


class Merge(Features):
    """The log posteriors ``[T, C]`` of several classifiers, merged into one such stream.

    Args:
        inputs: Streams of log posteriors over the same classes.
        rule: How the posteriors are merged. ``inverse_entropy`` is a sum in which each stream has that weight, frame by
            frame.
        gamma: For ``dempster_shafer``: a stream's confidence is ``(1 - entropy / log C) ** gamma``.
    """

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


class Pca(Derived["Projection"]):
    """The input, less its mean, on its principal axes (the Karhunen-Loeve transform).

    Args:
        data: The utterances that the axes are estimated on.
        dim: The most axes to keep. Without it, ``variance`` alone decides.
        variance: Keep no more axes than it takes to hold this fraction of the total variance.
    """

    kind: ClassVar[str] = "pca"
    shared: ClassVar[bool] = True
    data: Data
    dim: PositiveInt | None = None
    variance: Fraction = 1.0

    def estimated_width(self, runner: Runner) -> int:
        return self.dim or self.input.estimated_width(runner)

    def build(self, runner: Runner) -> "Projection":
        from tandem.distributed.sharding import sharded_total
        from tandem.transforms.linear import Scatter, pca

        frames = self.input.frames(runner, self.data)
        scatter = sharded_total(lambda index: Scatter.of(frames[index]), range(len(frames)), self.name)
        return pca(scatter, self.dim, self.variance)


class Lda(Derived["Projection"]):
    """Linear discriminant analysis of spliced frames, with tied states as the classes.

    Args:
        alignment: The utterances that it is estimated on, and the tied state of each frame.
        dim: The most dimensions to keep.
        context: The frames that are spliced on each side first.
        shrinkage: The fraction by which within-class variances are raised, which steadies LDA on few wide frames.
        every: Estimate it from one frame in so many. An encoder's frames are interpolated, so 2 loses nothing.
    """

    kind: ClassVar[str] = "lda"
    shared: ClassVar[bool] = True
    alignment: Aligned
    dim: PositiveInt = 40
    context: NonNegativeInt = 3
    shrinkage: NonNegativeFloat = 0.0
    every: PositiveInt = 1

    added: ClassVar[frozenset[str]] = frozenset({"shrinkage", "every"})

    def estimated_width(self, runner: Runner) -> int:
        return self.dim

    def build(self, runner: Runner) -> "Projection":
        import numpy as np
        import torch

        from tandem.runtime.transfers import upload
        from tandem.transforms.context import splice
        from tandem.transforms.linear import Scatter, lda

        alignment = runner.get(self.alignment)

        def scatter(utterances: Sequence["LabelledUtterance"]) -> Scatter:
            spliced = []
            states = []
            for frames, labels, is_labelled in utterances:
                rows = np.flatnonzero(is_labelled)[:: self.every]
                whole = splice(upload(frames, runner.device), self.context)
                spliced.append(whole[:: self.every] if is_labelled.all() else whole[upload(rows, runner.device)])
                states.append(alignment.hmm.labels.state[labels[rows]])
            classes = upload(np.concatenate(states), runner.device).long()
            return Scatter.of(torch.cat(spliced), classes, alignment.hmm.num_states)

        frames = self.input.frames(runner, self.alignment.utterances)
        statistics = alignment.total(frames, scatter, self.name)
        return lda(statistics, self.dim, self.context, self.shrinkage)
