"""The second pass: its forward-backward against brute force, and the recovery of known boundaries."""

from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from tandem.audio.timed import Timed
from tandem.boundaries import edges as module
from tandem.boundaries.cepstra import FRAME_SECONDS, short_cepstra
from tandem.boundaries.edges import exact_edges, usual_moves
from tandem.boundaries.forward_backward import boundary_posteriors
from tandem.boundaries.second_pass import MOST_FRAMES, Draft, second_pass
from tandem.boundaries.segment_models import SegmentModels

RATE = 16000
RESONANCES = {"a": 700, "i": 2300, "s": 5500, "m": 250}  # hertz


def brute_force(score_of, places, shortest):
    """Posteriors from every choice of places."""
    posteriors = np.zeros(places.shape)
    rows = np.arange(len(places))
    choices = [
        choice for choice in product(*map(range, map(len, places))) if all(np.diff(places[rows, choice]) >= shortest)
    ]
    scores = np.array([score_of(choice) for choice in choices])
    for choice, weight in zip(choices, np.exp(scores - scores.max())):
        posteriors[rows, choice] += weight
    return posteriors / posteriors.sum(1, keepdims=True)


@pytest.mark.parametrize("seed", range(8))
def test_forward_backward_equals_the_sum_over_all_choices(seed):
    random = np.random.default_rng(seed)
    centres = random.integers(0, 5, 5).cumsum()
    places = centres[:, None] + np.arange(-2, 3)
    shortest = np.minimum(np.diff(centres), 3)
    scores = random.normal(0, 300 if seed % 2 else 1, places.shape)
    scores[:, [0, 1, 3, 4]] += np.where(random.random((5, 4)) < 0.2, -np.inf, 0)
    expected = brute_force(lambda choice: scores[np.arange(5), choice].sum(), places, shortest)
    assert boundary_posteriors(scores, places, shortest) == pytest.approx(expected, abs=1e-9)


def test_a_round_gives_the_posterior_means_of_the_whole_likelihood(monkeypatch):
    """Here each choice scores every frame under its segment, and no sum is split by boundary."""
    for name, value in {"ROUNDS": 1, "REACH": 3, "CHANGE_FRAMES": 2}.items():
        monkeypatch.setattr(module, name, value)
    random = np.random.default_rng(0)
    phones = np.array([0, 1, 2, 1])
    edges = np.array([0, 8.4, 12.7, 18, 27])
    centres = edges.round().astype(int)
    frames = random.normal(size=(27, 2)) * [1, 3] + np.repeat(phones, np.diff(centres))[:, None]
    models = SegmentModels.fit(frames, centres, phones)
    covariances = np.linalg.inv(models.whiteners @ models.whiteners.swapaxes(1, 2))
    densities = [
        multivariate_normal(mean, covariances[phone]).logpdf(frames) for mean, phone in zip(models.means, phones)
    ]
    precision = models.pooled_whitener @ models.pooled_whitener.T
    places = centres[:, None] + np.arange(-3, 4)

    def score_of(choice):
        chosen = places[np.arange(5), choice]
        if (chosen[0], chosen[-1]) != (0, 27):
            return -np.inf
        score = module.ACOUSTIC_SCALE * sum(
            row[start:end].sum() for row, (start, end) in zip(densities, pairwise(chosen))
        )
        for place, step in zip(chosen[1:], np.diff(models.phone_means[phones], axis=0)):
            change = frames[place : place + 2].mean(0) - frames[place - 2 : place].mean(0)
            score += module.CHANGE_WEIGHT * (change @ precision @ step) / np.sqrt(step @ precision @ step)
            score += module.FLUX_WEIGHT * np.sqrt(change @ precision @ change)
        return score - np.sum(np.abs(chosen - edges) / module.FIRST_PASS_DEVIATION)

    expected = (brute_force(score_of, places, module.SHORTEST_SEGMENT) * places).sum(1)
    assert exact_edges(frames, edges, phones, fixed=[0, 4]) == pytest.approx(expected)


def test_where_the_frames_tell_nothing_a_boundary_moves_towards_the_usual_lengths():
    phones = np.arange(40) % 2
    edges = np.append(0, np.where(phones, 30.0, 10.0).cumsum())
    edges[21] += 15  # a phone of 10 frames has taken half of the next one
    frames = np.zeros((800, 2))
    moves = exact_edges(frames, edges, phones, fixed=[0, 40]) - edges
    assert moves[21] < -2
    assert np.abs(moves[:16]).max() < 1


def test_the_usual_moves_are_a_ridge_regression_on_the_phones_of_both_sides():
    random = np.random.default_rng(0)
    phones = random.integers(4, size=201)
    design = np.hstack([np.eye(4)[phones[:-1]], np.eye(4)[phones[1:]]])
    moves = design @ random.normal(size=8) + random.normal(size=200)
    offsets = np.linalg.solve(design.T @ design + module.BIAS_PRIOR * np.eye(8), design.T @ moves)
    assert usual_moves(moves, phones) == pytest.approx(design @ offsets, abs=0.05)


def test_a_very_short_pause_is_closed_at_the_true_boundary():
    draft, truth = spoken(seed=0, lateness=0.0)
    phones = list(draft.phones)
    phones[1] = phones[1]._replace(start=phones[1].start + 0.04)
    (retime,) = second_pass([draft._replace(phones=phones)])
    found = retime(phones)
    assert found[0].end == found[1].start == pytest.approx(truth[1].start, abs=0.006)
    assert found[4].start - found[3].end > 0.1


def test_each_phone_recovers_its_mean_and_its_covariance():
    random = np.random.default_rng(0)
    means = np.array([[0.0, 0.0], [5.0, -3.0]])
    covariances = np.array([[[1, 0.8], [0.8, 1]], [[4, -1], [-1, 1]]])
    phones = np.arange(100) % 2
    frames = np.concatenate([random.multivariate_normal(means[phone], covariances[phone], 200) for phone in phones])
    models = SegmentModels.fit(frames, 200 * np.arange(101), phones)
    assert models.phone_means == pytest.approx(means, abs=0.08)
    whitened = models.whiteners.swapaxes(1, 2) @ covariances @ models.whiteners
    assert whitened == pytest.approx(np.stack([np.eye(2)] * 2), abs=0.08)


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_a_frame_is_centred_on_its_own_time(rate):
    samples = np.zeros((rate, 1), np.float32)
    samples[round(100.5 * FRAME_SECONDS * rate)] = 0.5
    energy = short_cepstra(samples, rate)[:, 0]
    assert (len(energy), energy.argmax()) == (200, 100)


def spoken(seed, lateness):
    """A draft of filtered noises whose boundaries are off by about `lateness` seconds, and the true phones."""
    random = np.random.default_rng(seed)
    labels = [label for _ in range(3) for label in ("", *random.permutation(list(RESONANCES)))] + [""]
    lengths = [random.integers(1100, 2400) if label else random.choice([2400, 12000]) for label in labels]
    parts = []
    for label, length in zip(labels, lengths):
        noise = random.normal(size=length)
        pole = 0.95 * np.exp(2j * np.pi * RESONANCES.get(label, 0) / RATE)
        parts.append(0.01 * lfilter([1], np.poly([pole, pole.conjugate()]).real, noise) if label else 3e-4 * noise)
    edges = np.cumsum([0, *lengths]) / RATE
    drafted = edges + lateness + random.uniform(-0.012, 0.012, len(edges))
    truth, phones = (
        [Timed(label, *span) for label, span in zip(labels, pairwise(times)) if label] for times in (edges, drafted)
    )
    return Draft(phones, short_cepstra(np.concatenate(parts)[:, None].astype(np.float32), RATE)), truth


def error_ms(found, truth):
    return 1000 * np.mean([abs(a.start - b.start) + abs(a.end - b.end) for a, b in zip(found, truth, strict=True)]) / 2


@pytest.mark.parametrize("lateness", [-0.02, 0.02])
@pytest.mark.parametrize(("files", "most_frames"), [(1, MOST_FRAMES), (6, MOST_FRAMES), (6, 1500)])
def test_known_boundaries_are_recovered(files, most_frames, lateness, monkeypatch):
    monkeypatch.setattr("tandem.boundaries.second_pass.MOST_FRAMES", most_frames)
    drafts, truths = zip(*(spoken(seed, lateness) for seed in range(files)))
    for draft, retime, truth in zip(drafts, second_pass(drafts), truths):
        assert error_ms(draft.phones, truth) > 15
        assert error_ms(retime(draft.phones), truth) < 4


@given(
    st.lists(st.tuples(st.sampled_from([0, 0, 3, 30, 900]), st.sampled_from([2, 10, 30, 500])), max_size=6),
    st.booleans(),
)
def test_any_draft_keeps_its_order_and_stays_in_its_recording(gaps_and_lengths, is_silent):
    times = (np.cumsum(gaps_and_lengths) / 1000).reshape(-1, 2).tolist()
    phones = [Timed("ab"[number % 2], *span) for number, span in enumerate(times)]
    seconds = times[-1][1] if times else 0.0
    cepstra = np.random.default_rng(0).normal(size=(int(seconds / FRAME_SECONDS), 13)) * (not is_silent)
    nothing = Draft([], cepstra)
    _, retime = second_pass([nothing, Draft(phones, cepstra)])
    found = retime(phones)
    edges = [0, *(time for phone in found for time in (phone.start, phone.end)), seconds]
    assert edges == sorted(edges)
    assert all(phone.start < phone.end for phone in found)
    for (one, other), (old, older) in zip(pairwise(found), pairwise(phones)):
        assert one.end == other.start or old.end < older.start
