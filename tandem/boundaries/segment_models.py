"""A Gaussian for each segment of an alignment, fitted to that alignment alone."""

from dataclasses import dataclass

import numpy as np

OWN_SHARE = 0.5  # of the way from its phone's mean to its own, at which a segment's mean lies
EDGE_SHARE = 0.25  # of a segment at each end, which its own mean leaves out: transitions and misplaced frames lie there
PRIOR_FRAMES = 50.0  # of the pooled covariance, in each phone's
VARIANCE_FLOOR = 1e-3  # far below that of any sound; it serves for digital silence and for a handful of frames


@dataclass(frozen=True)
class SegmentModels:
    """Full-covariance Gaussians of ``S`` segments, which share a covariance if they are of the same of ``P`` phones.

    Args:
        phones: The phone of each segment, ``[S]``.
        means: The mean of each segment, ``[S, D]``.
        phone_means: The mean of each phone, ``[P, D]``.
        whiteners: For each phone, the matrix that takes rows to unit covariance: ``[P, D, D]``.
        pooled_whitener: The same ``[D, D]`` for the covariance that is pooled over the phones.
    """

    phones: np.ndarray
    means: np.ndarray
    phone_means: np.ndarray
    whiteners: np.ndarray
    pooled_whitener: np.ndarray

    @classmethod
    def fit(cls, frames: np.ndarray, edges: np.ndarray, phones: np.ndarray) -> "SegmentModels":
        """Estimate the Gaussians.

        Args:
            frames: ``[F, D]``.
            edges: The first frame of each segment, and then ``F``: ``[S + 1]``. A segment may be empty.
            phones: The phone of each segment ``[S]``, numbered from 0.
        """
        lengths = np.diff(edges)
        width = frames.shape[1]
        sums = np.pad(frames, ((1, 0), (0, 0))).cumsum(0)
        trimmed = (EDGE_SHARE * lengths).astype(int)
        own_sums = sums[edges[1:] - trimmed] - sums[edges[:-1] + trimmed]
        own_means = own_sums / np.maximum(lengths - 2 * trimmed, 1)[:, None]

        counts = np.bincount(phones, lengths)
        phone_sums = np.zeros((len(counts), width))
        np.add.at(phone_sums, phones, lengths[:, None] * own_means)
        phone_means = phone_sums / np.maximum(counts, 1)[:, None]
        means = OWN_SHARE * own_means + (1 - OWN_SHARE) * phone_means[phones]

        residuals = frames - np.repeat(means, lengths, axis=0)
        frame_phones = np.repeat(phones, lengths)
        by_phone = (residuals[frame_phones == phone] for phone in range(len(counts)))
        scatters = np.stack([rows.T @ rows for rows in by_phone])
        pooled = scatters.sum(0) / len(frames) + VARIANCE_FLOOR * np.eye(width)
        covariances = (scatters + PRIOR_FRAMES * pooled) / (counts + PRIOR_FRAMES)[:, None, None]
        return cls(phones, means, phone_means, whiteners=_whitener(covariances), pooled_whitener=_whitener(pooled))

    def log_likelihoods(self, windows: np.ndarray, segments: slice) -> np.ndarray:
        """Score a window of frames ``[N, W, D]`` under each of ``N`` ``segments``: ``[N, W]``, less a constant."""
        phones = self.phones[segments]
        whitened = (windows - self.means[segments, None]) @ self.whiteners[phones]
        log_determinants = np.linalg.slogdet(self.whiteners)[1]
        return log_determinants[phones, None] - 0.5 * np.einsum("nwd,nwd->nw", whitened, whitened)

    def directions(self) -> np.ndarray:
        """For each boundary, the weights ``[S - 1, D]`` that measure progress from the one phone to the next.

        A frame's product with them is in pooled standard deviations. They are 0 between two of the same phone.
        """
        steps = np.diff(self.phone_means[self.phones], axis=0) @ self.pooled_whitener
        sizes = np.linalg.norm(steps, axis=1, keepdims=True)
        return np.divide(steps, sizes, out=np.zeros_like(steps), where=sizes > 0) @ self.pooled_whitener.T


def _whitener(covariance: np.ndarray) -> np.ndarray:
    """``W`` with ``W.T @ covariance @ W = I``, for one matrix ``[D, D]`` or a stack of them."""
    return np.linalg.inv(np.linalg.cholesky(covariance)).swapaxes(-1, -2)
