"""Finding the training utterances whose transcripts do not fit their audio.

On each frame, the state that a right transcript forces scores nearly as well as the best of all states. An utterance's
*shortfall* is the sum of those differences, divided by the number of its transcript's phones. So speech that the
transcript lacks counts twice: it adds frames that fit nothing, and no phones. Finding it takes no search.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tandem.corpora.copies import AFFIXES
from tandem.corpora.utterances import Utterance
from tandem.distributed.sharding import sharded_map
from tandem.hmm.clock import USUAL_CLOCK
from tandem.hmm.hmm import Hmm
from tandem.lexicon.lexicon import GARBAGE
from tandem.models.base import AcousticModel
from tandem.runtime.device_memory import DEVICE_MEMORY
from tandem.runtime.transfers import upload
from tandem.search.transcript_check import MAD_TO_DEVIATION

SAMPLED_SECONDS = 0.04  # between the frames that are scored: about two for each phone
PRIOR_PHONES = 4  # with the median shortfall join each utterance, so that one cough does not condemn a short one
# A misfit passes all three of these.
OUTLIER_DEVIATIONS = 2.8  # robust standard deviations of the log shortfall above its median
LEAST_RATIO = 3.0  # to the median
LEAST_SHORTFALL = 20.0  # nats for each phone, on frames of 10 ms; a corpus that fits almost perfectly has a tiny median
CLEAR_MARGIN = 1.5  # times the limit: a corpus in which no utterance passes that is clean, and loses none
FEWEST_UTTERANCES = 20  # with fewer, there is no telling what is usual


class Shortfall(NamedTuple):
    """The ``nats`` by which an utterance's alignment falls short of the best states, and its number of ``phones``."""

    nats: float
    phones: int


def speech_name(utterance: Utterance) -> str:
    """What an utterance shares with its copies at other speeds or in noise: the original's id, a tab, and the words."""
    return f"{AFFIXES.sub('', utterance.origin)}\t{' '.join(utterance.words)}"


def find_misfits(
    model: AcousticModel,
    hmm: Hmm,
    utterances: Sequence[Utterance],
    frames: Sequence[Tensor],
    labels: Sequence[np.ndarray | None],
) -> dict[str, float]:
    """The ``speech_name`` of each misfit, with its shortfall as a multiple of the median, from the worst.

    Args:
        model: The model that aligned them.
        hmm: Its HMM, which the labels refer to.
        utterances: Of several copies of one, the first that aligned decides for all.
        frames: The frames ``[T, D]`` of each.
        labels: The alignment ``[T]`` of each, or None.
    """
    judged: dict[str, tuple[int, np.ndarray]] = {}
    for index, (utterance, path) in enumerate(zip(utterances, labels)):
        if path is not None:
            judged.setdefault(speech_name(utterance), (index, path))

    def measure(name: str) -> tuple[float, int]:
        index, path = judged[name]
        nats, phones = shortfall(model, hmm, frames[index], path)
        return nats, phones

    names = list(judged)
    ratios = outliers([Shortfall(*pair) for pair in sharded_map(measure, names, "check transcripts")])
    return {names[number]: ratios[number] for number in sorted(ratios, key=ratios.__getitem__, reverse=True)}


def shortfall(model: AcousticModel, hmm: Hmm, frames: Tensor, labels: np.ndarray) -> Shortfall:
    """Of one utterance's ``frames`` ``[T, D]`` under its ``labels`` ``[T]``. Unknown words do not count."""
    stride = max(round(SAMPLED_SECONDS / hmm.clock.step), 1) if model.framewise else 1
    sampled = labels[::stride]
    with DEVICE_MEMORY.turn(model.device), torch.no_grad():
        scores = model.score(upload(frames[::stride].contiguous(), model.device))  # [T / stride, S]
        states = upload(hmm.labels.state[sampled], model.device).long()
        differences = (scores.amax(1) - scores.gather(1, states[:, None])[:, 0]).cpu().numpy()
    frame_length = stride * hmm.clock.step / USUAL_CLOCK.step
    nats = frame_length * differences[hmm.labels.phone[sampled] != GARBAGE].sum(dtype=np.float64)
    return Shortfall(float(nats), int(np.count_nonzero(hmm.phone_spans(labels).unit > GARBAGE)))


def outliers(shortfalls: Sequence[Shortfall]) -> dict[int, float]:
    """The numbers of those ``shortfalls`` that lie far above the others, each with its ratio to the median."""
    nats, phones = np.array(shortfalls, float).reshape(-1, 2).T
    has_phones = phones > 0
    if np.count_nonzero(has_phones) < FEWEST_UTTERANCES:
        return {}
    median = max(float(np.median(nats[has_phones] / phones[has_phones])), float(np.finfo(np.float32).eps))
    per_phone = (nats + PRIOR_PHONES * median) / (phones + PRIOR_PHONES)
    ratios = per_phone / median
    deviation = MAD_TO_DEVIATION * np.median(np.abs(np.log(ratios[has_phones])))
    least_ratio = max(np.exp(OUTLIER_DEVIATIONS * deviation), LEAST_RATIO)
    is_outlier = (ratios > least_ratio) & (per_phone > LEAST_SHORTFALL)
    if ratios[is_outlier].max(initial=0) < CLEAR_MARGIN * least_ratio:
        return {}
    return {number: round(float(ratios[number]), 1) for number in np.flatnonzero(is_outlier).tolist()}
