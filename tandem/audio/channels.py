"""Averaging channels without letting them cancel, as they would where a cable was miswired."""

import numpy as np

from tandem.audio.blocks import BLOCK
from tandem.errors import TandemError

OPPOSITE_CORRELATION = -0.2  # noise that differs between the channels keeps it well short of -1
FEWEST_SAMPLES = 1000  # fewer would pass that by chance


def mono(samples: np.ndarray, name: str) -> np.ndarray:
    """The mean ``[N]`` of the channels of ``samples`` ``[N, channels]``, after turning over those in opposite phase.

    Each ``BLOCK`` is judged alone, so a recording gives the same whether it comes whole or in blocks. Messages call it
    ``name``.
    """
    if not np.isfinite(samples).all():
        raise TandemError(f"{name}: the audio has samples that are not numbers. Export it again.")
    if samples.shape[1] == 1 or len(samples) == 0:
        return np.ascontiguousarray(samples[:, 0])
    return np.concatenate([(block * _polarities(block)).mean(1) for block in _blocks_of(samples)])


def has_inverted_channel(samples: np.ndarray) -> bool:
    """Whether ``mono`` turns over any channel of ``samples`` ``[N, channels]``."""
    return any((_polarities(block) < 0).any() for block in _blocks_of(samples))


def _blocks_of(samples: np.ndarray) -> list[np.ndarray]:
    return [samples[start : start + BLOCK] for start in range(0, len(samples), BLOCK)]


def _polarities(block: np.ndarray) -> np.ndarray:
    """-1 for each channel that is to be turned over, and 1 for the others and for the first: ``[channels]``."""
    signs = np.ones(block.shape[1], block.dtype)
    if len(signs) > 1 and len(block) >= FEWEST_SAMPLES:
        covariance = np.cov(block.T)
        variances = covariance.diagonal()
        loudest = variances.argmax()
        signs[covariance[loudest] < OPPOSITE_CORRELATION * np.sqrt(variances * variances[loudest])] = -1
    return signs * signs[0]
