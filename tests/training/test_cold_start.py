"""Finding a long text with no model: forward-backward against dense matrices, and the recovery of known times."""

import numpy as np
import pytest

from tandem.lexicon.lexicon import SILENCE
from tandem.search import chain as module
from tandem.search.chain import Chain, chain_posteriors
from tandem.training.cold_start import FRAME_SECONDS, Document, rough_utterances

PHONES = 12


@pytest.mark.parametrize("width", [5, 12])
def test_forward_backward_in_a_band_equals_dense_matrices(width):
    random = np.random.default_rng(0)
    states, frames = 12, 20
    chain = Chain(random.integers(3, size=states, dtype=np.int32), *random.uniform(0.1, 0.5, (3, states)).astype("f"))
    likelihoods = random.uniform(0.05, 1, (frames, 3))
    centres = np.arange(frames) * states // frames
    lowest = (centres - width // 2).clip(0, states - width)[:, None]
    emitted = likelihoods[:, chain.classes] * ((np.arange(states) >= lowest) & (np.arange(states) < lowest + width))
    moves = np.diag(chain.stay) + np.diag(chain.step[1:], 1) + np.diag(chain.skip[2:], 2) + module.JUMP_PROBABILITY
    forward, backward = [np.eye(states)[0] * emitted[0]], [np.ones(states)]
    for frame in range(1, frames):
        forward.append(forward[-1] @ moves * emitted[frame])
        backward.insert(0, moves @ (emitted[-frame] * backward[0]))
    expected = np.array(forward) * backward
    expected /= expected.sum(1, keepdims=True)
    found = chain_posteriors(chain, np.log(likelihoods), centres, width)
    assert found.classes == pytest.approx(expected @ np.eye(3)[chain.classes], abs=1e-4)
    assert np.array_equal(found.best_state, expected.argmax(1))


def synthetic(seed):
    """Four minutes of noisy frames around each phone's mean, their words, and the frames of each word."""
    random = np.random.default_rng(seed)
    means = np.random.default_rng(0).normal(size=(PHONES, 8))
    means[0, 0] = -12  # a pause is quiet
    words = [random.integers(2, PHONES, random.integers(2, 6)).tolist() for _ in range(700)]
    phones = [0] * 20
    spans = []
    for word in words:
        start = len(phones)
        phones += np.repeat(word, random.integers(2, 7, len(word))).tolist()
        spans.append((start, len(phones)))
        phones += [0] * (random.integers(10, 40) if random.random() < 0.1 else 0)
    return means[phones] + random.normal(size=(len(phones), 8)), words, np.array(spans)


def test_utterances_are_found_around_a_passage_that_the_text_lacks():
    cepstra, words, spans = synthetic(seed=1)
    written = np.r_[:500, 520:700]
    (found,) = rough_utterances([Document(cepstra, [words[index] for index in written])], PHONES)
    assert sum(len(utterance.words) for utterance in found) > 500
    gap_start, gap_end = spans[[500, 520], 0] * FRAME_SECONDS
    for start, end, indices in found:
        if start < gap_end and end > gap_start:  # the check of transcripts has to catch such an utterance
            continue
        inside = (spans[:, 0] * FRAME_SECONDS >= start - 0.05) & (spans[:, 1] * FRAME_SECONDS <= end + 0.05)
        assert np.array_equal(np.flatnonzero(inside), written[indices.start : indices.stop])


def test_a_pronunciation_with_the_silence_phone_does_not_shift_the_later_words():
    cepstra, words, _ = synthetic(seed=1)
    (plain,) = rough_utterances([Document(cepstra, words)], PHONES)
    words[3] = [*words[3], SILENCE]
    assert len(plain) > 20
    assert rough_utterances([Document(cepstra, words)], PHONES) == [plain]


def test_nothing_is_found_with_another_recordings_text():
    assert rough_utterances([Document(synthetic(seed=1)[0], synthetic(seed=2)[1])], PHONES) == [[]]
