"""Scoring a batch of utterances for a search."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from tandem.models.base import AcousticModel
from tandem.models.mixtures import Deferred
from tandem.runtime.device_memory import DEVICE_MEMORY
from tandem.runtime.transfers import download, upload
from tandem.search.engine import Engine


def decoding_scores(model: AcousticModel, utterances: Sequence[Tensor], engine: Engine) -> list[Tensor]:
    """All log-likelihoods ``[T, S]`` of each utterance's frames ``[T, D]``, on the device where ``engine`` searches."""
    with DEVICE_MEMORY.turn(model.device):
        scores = _score(model, utterances, None)
        return download(scores) if engine.on_host else scores


def alignment_scores(
    model: AcousticModel, utterances: Sequence[Tensor], states: Sequence[np.ndarray], engine: Engine
) -> Sequence[Tensor | Deferred]:
    """As ``decoding_scores``, for only the sorted ``states`` of each utterance.

    A CPU leaves a GMM's scores to the search. A GPU scores all the states of the batch, and picks each one's columns.
    """
    device = model.device
    if device.type == "cpu" or not utterances:
        return [
            model.deferred(upload(frames, device), upload(used, device)) for frames, used in zip(utterances, states)
        ]
    batch_states = np.unique(np.concatenate(states))
    columns = [upload(np.searchsorted(batch_states, used), device) for used in states]
    with DEVICE_MEMORY.turn(device):
        batch_scores = _score(model, utterances, upload(batch_states, device))
        scores = [matrix.index_select(1, chosen) for matrix, chosen in zip(batch_scores, columns)]
        return download(scores) if engine.on_host else scores


def _score(model: AcousticModel, utterances: Sequence[Tensor], states: Tensor | None) -> list[Tensor]:
    """A GPU gets the utterances end to end in one call, if the model allows it."""
    on_device = [upload(frames, model.device) for frames in utterances]
    if model.device.type == "cpu" or not model.framewise or not on_device:
        return [model.score(frames, states) for frames in on_device]
    scores = model.score(torch.cat(on_device), states)
    return list(scores.split([len(frames) for frames in on_device]))
