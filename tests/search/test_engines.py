import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import logsumexp
from toy import CPU, UNPRUNED, brute_force, lattice_paths, random_scores, random_task, search

from tandem.errors import TandemError
from tandem.fst.graph import Graph
from tandem.search import native
from tandem.search.engine_choice import choose_engine
from tandem.search.options import Beams

pytestmark = pytest.mark.k2


@pytest.mark.parametrize("seed", range(25))
def test_unpruned_search_finds_every_path(engine, seed):
    task, scores = random_task(seed), random_scores(seed, 4)
    expected = brute_force(task, scores)
    lattice = search(engine, task, scores)
    found = lattice_paths(lattice, task.weights)
    assert lattice.complete
    assert sorted(path[1:3] for path in found) == sorted(path[1:] for path in expected)
    np.testing.assert_allclose([path[0] for path in found], [path[0] for path in expected], atol=1e-4)
    best = lattice.best_path(task.weights)
    assert (tuple(best.labels), tuple(best.words)) == expected[0][1:]


@pytest.mark.parametrize("seed", range(10))
def test_forward_backward_equals_enumeration(engine, seed):
    task, scores = random_task(seed), random_scores(seed, 4)
    lattice = search(engine, task, scores)
    ((total, posteriors),) = engine.posteriors([lattice], task.weights, CPU)
    assert total == pytest.approx(logsumexp([path[0] for path in brute_force(task, scores)]), abs=1e-4)
    expected = np.zeros(len(lattice.arcs))
    for score, _, _, arcs in lattice_paths(lattice, task.weights):
        expected[arcs] += np.exp(score - total)
    np.testing.assert_allclose(posteriors, expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_lattice_beam_keeps_the_paths_within_it(engine, seed):
    task, scores = random_task(seed), random_scores(seed, 5)
    expected = brute_force(task, scores)
    lattice = search(engine, task, scores, replace(UNPRUNED, lattice_beam=2.0))
    paths = lattice_paths(lattice, task.weights)
    near = [path for path in paths if path[0] > expected[0][0] - 2.001]
    assert {path[1:] for path in expected if path[0] > expected[0][0] - 1.999} <= {path[1:3] for path in near}
    assert {arc for path in near for arc in path[3]} == set(range(len(lattice.arcs)))


@pytest.mark.parametrize("seed", range(5))
def test_engines_agree_on_long_utterances(k2_engine, seed):
    task, scores = random_task(seed, nodes=30), random_scores(seed, 60)
    summaries = []
    for engine in (choose_engine("native"), k2_engine):
        lattice = search(engine, task, scores)
        ((total, posteriors),) = engine.posteriors([lattice], task.weights, CPU)
        occupancy = np.zeros((61, 5))
        np.add.at(occupancy, (lattice.arcs["frame"], lattice.arcs["label"]), posteriors)
        summaries.append((lattice.best_path(task.weights), total, occupancy[:, 1:]))
    (path, total, occupancy), (k2_path, k2_total, k2_occupancy) = summaries
    assert (list(path.labels), list(path.words)) == (list(k2_path.labels), list(k2_path.words))
    assert total == pytest.approx(k2_total, abs=1e-3)
    np.testing.assert_allclose(occupancy, k2_occupancy, atol=1e-3)


@pytest.mark.parametrize("shared", [True, False])
def test_batching_changes_nothing(engine, shared):
    prepared = [engine.prepare(random_task(seed, 12), CPU) for seed in range(4)]
    prepared = prepared[:1] * 4 if shared else prepared
    scores = [random_scores(seed, frames) for seed, frames in enumerate([9, 30, 0, 17])]
    beams, weights = Beams(6.0, 3.0, 1000, 1), random_task(0).weights
    together = engine.search(prepared, scores, beams)
    sums = engine.posteriors(together, weights, CPU)
    for item, matrix, lattice, (total, posteriors) in zip(prepared, scores, together, sums):
        (alone,) = engine.search([item], [matrix], beams)
        np.testing.assert_array_equal(alone.arcs, lattice.arcs)
        assert total == pytest.approx(alone.posteriors(weights)[0], abs=1e-3)
        np.testing.assert_allclose(posteriors, alone.posteriors(weights)[1], atol=1e-4)


@pytest.mark.parametrize("frames", [0, 2])
def test_a_search_that_reaches_no_final_node_returns_its_best_start(engine, frames):
    chain = [(0, 1, 1, 7, 0.0), (0, 1, 2, 8, -9.0), (1, 2, 2, 0, 0.0), (2, 3, 3, 9, 0.0)]
    task = replace(random_task(0), graph=Graph.from_arcs(chain, {3: 0.0}))
    path = search(engine, task, torch.zeros(frames, 4)).best_path(task.weights)
    assert not path.complete
    assert (list(path.labels), list(path.words)) == (([1, 2], [7]) if frames else ([], []))


def test_a_dead_end_is_incomplete(engine):
    task = replace(random_task(0), graph=Graph.from_arcs([(0, 1, 1, 7, 0.0)], {1: 0.0}))
    assert not search(engine, task, torch.zeros(3, 4)).complete


def test_a_narrow_beam_prunes_and_max_active_caps(engine):
    task, scores = random_task(3, 200), random_scores(3, 40)
    sizes = [
        len(search(engine, task, scores, beams).arcs) for beams in (UNPRUNED, Beams(4, 50, 999, 1), Beams(50, 50, 8, 1))
    ]
    assert sizes[0] > 3 * max(sizes[1:])


@pytest.mark.parametrize("capacity", [1, 64, 500])
def test_sweeping_during_the_search_changes_nothing(monkeypatch, capacity):
    task, scores, beams = random_task(1, 40), random_scores(1, 200), Beams(12.0, 3.0, 1000, 0)
    expected = search(choose_engine("native"), task, scores, beams)
    monkeypatch.setattr(native, "LINKS_BETWEEN_SWEEPS", capacity)
    np.testing.assert_array_equal(search(choose_engine("native"), task, scores, beams).arcs, expected.arcs)


def test_without_k2_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "k2", None)
    monkeypatch.delitem(sys.modules, "tandem.search.k2_engine", raising=False)
    with pytest.raises(TandemError, match=r"k2-fsa\.github\.io.*"):
        choose_engine("k2")
    assert choose_engine("auto").name == "native"
