"""Linear projections, and their estimation by PCA and LDA."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics
from tandem.formats.archive import persistent
from tandem.transforms.base import Transform
from tandem.transforms.context import splice

RIDGE = 1e-6  # of the mean variance: keeps constant and collinear dimensions invertible
TINY_VARIANCE = 1e-12  # added to that, for when all dimensions are constant


@persistent
class Projection(Transform):
    """Splices frames and projects them: ``y = matrix (x - mean)``.

    Args:
        matrix: The projection ``[D', D]``, where ``D`` is the dimension after splicing.
        mean: The mean ``[D]`` that is subtracted first.
        context: The frames spliced on each side.
    """

    matrix: Tensor
    mean: Tensor

    def __init__(self, matrix: Tensor, mean: Tensor, context: int = 0) -> None:
        super().__init__()
        self.register_buffer("matrix", matrix.float())
        self.register_buffer("mean", mean.float())
        self.context = context

    def forward(self, frames: Tensor) -> Tensor:
        return (splice(frames, self.context) - self.mean) @ self.matrix.T


@dataclass
class Scatter(Statistics):
    """The accumulators of LDA and PCA, for ``C`` classes.

    Args:
        counts: The frames of each class, ``[C]``.
        sums: The sum of each class's frames, ``[C, D]``.
        outer: The sum of the outer products of all frames, ``[D, D]``.
    """

    counts: Tensor
    sums: Tensor
    outer: Tensor

    @classmethod
    def of(cls, frames: Tensor, classes: Tensor | None = None, num_classes: int = 1) -> "Scatter":
        """From ``frames`` ``[T, D]`` and their ``classes`` ``[T]``; without classes, all frames form one."""
        frames = frames.double()
        if classes is None:
            classes = frames.new_zeros(len(frames), dtype=torch.long)
        sums = frames.new_zeros(num_classes, frames.shape[1]).index_add_(0, classes, frames)
        return cls(torch.bincount(classes, minlength=num_classes).double(), sums, frames.T @ frames)

    @property
    def mean(self) -> Tensor:
        return self.sums.sum(0) / self.counts.sum()

    @property
    def covariance(self) -> Tensor:
        return self.outer / self.counts.sum() - torch.outer(self.mean, self.mean)

    @property
    def between(self) -> Tensor:
        """The covariance of the class means."""
        centres = self.sums / self.counts.clamp(min=1)[:, None] - self.mean
        return (centres.T * self.counts) @ centres / self.counts.sum()


def pca(scatter: Scatter, dim: int | None = None, variance: float = 1.0, context: int = 0) -> Projection:
    """Estimate the Karhunen-Loeve rotation onto the principal axes.

    Args:
        scatter: The statistics of the spliced frames.
        dim: Keep at most this many axes. By default there is no limit.
        variance: Keep no more axes than are needed to hold this fraction of the variance.
        context: The frames on each side with which those of ``scatter`` were spliced.
    """
    eigenvalues, axes = _principal_axes(scatter.covariance)
    if variance < 1:
        needed = int((eigenvalues.cumsum(0) < variance * eigenvalues.sum()).sum()) + 1
        axes = axes[:needed]
    return Projection(axes[:dim], scatter.mean, context)


def lda(scatter: Scatter, dim: int, context: int = 0, shrinkage: float = 0.0) -> Projection:
    """Estimate the discriminant directions, scaled so that the within-class covariance is the identity.

    Args:
        scatter: The statistics of the spliced frames, by class.
        dim: Keep at most this many directions.
        context: The frames on each side with which those of ``scatter`` were spliced.
        shrinkage: The fraction by which that covariance's diagonal is first raised, which steadies it on few frames.
    """
    between = scatter.between
    within = scatter.covariance - between
    eigenvalues, axes = _principal_axes(within + shrinkage * within.diagonal().diag())
    floor = RIDGE * float(eigenvalues.mean()) + TINY_VARIANCE
    whiten = axes * eigenvalues.clamp(min=floor).rsqrt()[:, None]
    directions = _principal_axes(whiten @ between @ whiten.T)[1]
    return Projection(directions[:dim] @ whiten, scatter.mean, context)


def _principal_axes(covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues ``[D]`` in falling order, and eigenvectors as rows with a sign that LAPACK does not choose."""
    eigenvalues, vectors = torch.linalg.eigh(covariance)
    axes = vectors.T.flip(0)
    largest_elements = axes.gather(1, axes.abs().argmax(1, keepdim=True))
    return eigenvalues.flip(0), axes * largest_elements.sign()
