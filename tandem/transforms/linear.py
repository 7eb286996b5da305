"""Linear projections, and their estimation by PCA and LDA."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tandem.distributed.statistics import Statistics
from tandem.formats.archive import persistent
from tandem.transforms.base import Transform
from tandem.transforms.context import splice

RIDGE = 1e-6  # of the mean variance: keeps constant and collinear dimensions invertible


@persistent
class Projection(Transform):
    """``y = matrix (x - mean)`` on frames spliced with ``context`` on each side; ``matrix`` is ``[D', D]``."""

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
    """Counts ``[C]`` and sums ``[C, D]`` by class, and the sum of outer products ``[D, D]``."""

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
    """The Karhunen-Loeve rotation, cut to at most ``dim`` axes and to those that hold a share ``variance``."""
    values, axes = _principal_axes(scatter.covariance)
    if variance < 1:
        axes = axes[: int((values.cumsum(0) < variance * values.sum()).sum()) + 1]
    return Projection(axes[:dim], scatter.mean, context)


def lda(scatter: Scatter, dim: int, context: int = 0, shrinkage: float = 0.0) -> Projection:
    """At most ``dim`` discriminant directions, scaled so that the within-class covariance is the identity.

    That covariance first has its diagonal raised by the share ``shrinkage``, which steadies it on few frames.
    """
    between = scatter.between
    within = scatter.covariance - between
    values, axes = _principal_axes(within + shrinkage * within.diagonal().diag())
    whiten = axes * values.clamp(min=RIDGE * float(values.mean()) + 1e-12).rsqrt()[:, None]
    directions = _principal_axes(whiten @ between @ whiten.T)[1]
    return Projection(directions[:dim] @ whiten, scatter.mean, context)


def _principal_axes(covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Eigenvalues ``[D]`` in falling order, and eigenvectors as rows with a sign that LAPACK does not choose."""
    values, vectors = torch.linalg.eigh(covariance)
    axes = vectors.T.flip(0)
    return values.flip(0), axes * axes.gather(1, axes.abs().argmax(1, keepdim=True)).sign()
