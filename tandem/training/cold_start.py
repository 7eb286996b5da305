"""Finding utterances in long recordings with whole transcripts, with no model to start from.

Each phone is one Gaussian, and all share a covariance. EM starts with every phone alike, so the first pass knows only
the pauses and an even rate of speech, and places a word to within a few seconds. Even so, each phone's mean moves a
little towards its true one. Those small steps are stretched to the usual distance between phones, and a few more passes
then find the text. Where the path is sure of a pause, the recording is cut.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from tandem.audio.levels import runs_of
from tandem.hmm.flat_start import LOUD
from tandem.lexicon.lexicon import SILENCE
from tandem.runtime.threads import thread_map
from tandem.search.chain import Chain, ChainPosteriors, chain_posteriors

FRAME_SECONDS = 0.02
PHONE_STATES = 2  # in a row, with one Gaussian. With one state, a phone's length would be too free to hold the path
SHORTEST_STATE = 1.3  # frames on average, however fast the transcript says that the speech is
PAUSE_PROBABILITY = 0.1  # after a word
PAUSE_FRAMES = 12  # on average
LOUDNESS_FRAMES = 5  # over which the energy is averaged
LOUDNESS_PERCENTILES = (5, 95)  # that stand for the quietest frames and the loudest
BAND_SECONDS = 60.0  # how far a word may lie from its time at an even rate
ACOUSTIC_SCALE = 0.25  # neighbouring frames are far from independent
PRIOR_FRAMES = 20.0  # of the mean of all speech, in each phone's
VARIANCE_FLOOR = 1e-3
ITERATIONS = 8
STRETCHED_ITERATIONS = 4
# The separation of phones is the trace of their means' covariance, in units of that of all speech. Where the text is
# found it ends at 1.4 to 2.7, for three languages.
STRETCHED_SEPARATION = 0.8
LEAST_SEPARATION = 0.6
SURE_POSTERIOR = 0.8  # of a pause at which the recording is cut
SHORTEST_PAUSE = 6  # frames
MARGIN_FRAMES = 10  # of a pause that an utterance takes
LONGEST_STEP = 8  # states from one frame to the next. A path that moves further has met a fault
UTTERANCE_SECONDS = (1.5, 20.0)


class Document(NamedTuple):
    """A recording, or its beginning, with its whole transcript."""

    cepstra: np.ndarray
    """``[T, D]``, at ``FRAME_SECONDS``, with the energy first."""
    words: Sequence[Sequence[int]]
    """The phones of each."""
    share: float = 1.0
    """Of the recording's length, that ``cepstra`` cover."""


class RoughUtterance(NamedTuple):
    """The ``words`` of a transcript, by their indices, that are said from ``start`` to ``end`` seconds."""

    start: float
    end: float
    words: range


class _Task(NamedTuple):
    """A document as forward-backward takes it."""

    frames: np.ndarray  # [T, D], normalised
    is_loud: np.ndarray  # [T]
    chain: Chain
    centres: np.ndarray  # [T], the state that an even rate reaches
    width: int


def rough_utterances(documents: Sequence[Document], num_phones: int) -> list[list[RoughUtterance]]:
    """The utterances that are found in each of ``documents``. There are none if the phones are not learnt."""
    tasks = list(map(_task, documents))
    frames = np.concatenate([task.frames for task in tasks])
    is_loud = np.concatenate([task.is_loud for task in tasks])
    occupancies = np.zeros((len(frames), num_phones))
    occupancies[is_loud] = (np.arange(num_phones) != SILENCE) / (num_phones - 1)
    occupancies[~is_loud, SILENCE] = 1
    means, covariance, separation = _estimate(frames, occupancies)
    for iteration in range(ITERATIONS):
        found = _posteriors(tasks, means, covariance)
        least_separation = STRETCHED_SEPARATION if iteration < STRETCHED_ITERATIONS else 0.0
        occupancies = np.concatenate([posteriors.classes for posteriors in found])
        means, covariance, separation = _estimate(frames, occupancies, least_separation)
    if separation < LEAST_SEPARATION:
        return [[] for _ in documents]
    return [_utterances(task.chain, posteriors) for task, posteriors in zip(tasks, found)]


def _task(document: Document) -> _Task:
    energy = uniform_filter1d(document.cepstra[:, 0].astype(float), LOUDNESS_FRAMES)
    quiet, loud = np.percentile(energy, LOUDNESS_PERCENTILES)
    is_loud = energy >= quiet + LOUD * (loud - quiet)
    speech = document.cepstra[is_loud].astype(float)
    frames = (document.cepstra - speech.mean(0)) / np.sqrt(speech.var(0) + VARIANCE_FLOOR)

    classes = _state_phones(document.words)
    is_pause = classes == SILENCE
    state_frames = max(len(speech) / document.share / np.count_nonzero(~is_pause), SHORTEST_STATE)
    leave = 1 / np.where(is_pause, PAUSE_FRAMES, state_frames)
    step = np.roll(leave, 1) * np.where(is_pause, PAUSE_PROBABILITY, 1)
    skip = np.roll(leave, 2) * np.roll(is_pause, 1) * (1 - PAUSE_PROBABILITY)
    stay = 1 - leave
    chain = Chain(classes.astype(np.int32), stay.astype(np.float32), step.astype(np.float32), skip.astype(np.float32))

    covered_states = document.share * len(classes)
    centres = (covered_states * is_loud.cumsum() / len(speech)).astype(int)
    width = round(2 * BAND_SECONDS / FRAME_SECONDS * covered_states / len(frames))
    return _Task(frames, is_loud, chain, centres, max(width, 1))


def _state_phones(words: Sequence[Sequence[int]]) -> np.ndarray:
    """The phone of each state ``[S]``. Pauses count the words, so one lies between any two and none inside a word."""
    phones = [SILENCE]
    for word in words:
        phones += [phone for phone in word if phone != SILENCE for _ in range(PHONE_STATES)]
        phones.append(SILENCE)
    return np.array(phones)


def _posteriors(tasks: Sequence[_Task], means: np.ndarray, covariance: np.ndarray) -> list[ChainPosteriors]:
    """The E step."""
    weights = np.linalg.solve(covariance, means.T)  # [D, P]
    offsets = -0.5 * np.einsum("pd,dp->p", means, weights)

    def search(task: _Task) -> ChainPosteriors:
        scores = ACOUSTIC_SCALE * (task.frames @ weights + offsets)
        return chain_posteriors(task.chain, scores, task.centres, task.width)

    return list(thread_map(search, tasks, "find the text"))


def _estimate(
    frames: np.ndarray, occupancies: np.ndarray, least_separation: float = 0.0
) -> tuple[np.ndarray, np.ndarray, float]:
    """The M step.

    Args:
        frames: ``[N, D]``.
        occupancies: The posterior of each phone at each frame, ``[N, P]``.
        least_separation: If the phones' means lie closer together, they are moved apart to this.

    Returns:
        The means ``[P, D]``, their shared covariance ``[D, D]``, and their separation before any stretching.
    """
    counts = occupancies.sum(0, dtype=float)
    is_speech = np.arange(len(counts)) != SILENCE
    in_speech = occupancies[:, is_speech].sum(1, dtype=float)
    centre = np.average(frames, axis=0, weights=in_speech)
    total = np.cov(frames.T, aweights=in_speech, ddof=0) + VARIANCE_FLOOR * np.eye(frames.shape[1])
    deviations = occupancies.T @ (frames - centre) / (counts + PRIOR_FRAMES)[:, None]
    between = (deviations.T * counts * is_speech) @ deviations / in_speech.sum()
    separation = float(np.trace(np.linalg.solve(total, between)))
    if 0 < separation < least_separation:
        deviations[is_speech] *= np.sqrt(least_separation / separation)
        return centre + deviations, total, separation
    return centre + deviations, total - between, separation


def _utterances(chain: Chain, posteriors: ChainPosteriors) -> list[RoughUtterance]:
    """The stretches between sure pauses through which the path runs without a jump."""
    states = posteriors.best_state
    is_pause = chain.classes == SILENCE
    words_before = is_pause.cumsum() - 1
    pauses = runs_of(is_pause[states] & (posteriors.best_posterior > SURE_POSTERIOR))
    pauses = pauses[np.diff(pauses)[:, 0] >= SHORTEST_PAUSE].tolist()
    shortest, longest = UTTERANCE_SECONDS
    utterances = []
    for (earlier, first), (end, later) in pairwise(pauses):
        words = range(words_before[states[first - 1]], words_before[states[end]])
        has_jump = np.abs(np.diff(states[first - 1 : end + 1])).max() > LONGEST_STEP
        if words and not has_jump and shortest <= (end - first) * FRAME_SECONDS <= longest:
            start = first - min((first - earlier) / 2, MARGIN_FRAMES)
            stop = end + min((later - end) / 2, MARGIN_FRAMES)
            utterances.append(RoughUtterance(start * FRAME_SECONDS, stop * FRAME_SECONDS, words))
    return utterances
