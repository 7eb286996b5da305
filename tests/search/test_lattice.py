from dataclasses import replace

import numpy as np
import pytest
from toy import LEXICON, brute_force, lattice_paths, random_scores, random_task, search

from tandem.lm.language_model import LanguageModel
from tandem.models import mixtures
from tandem.ngrams import estimate
from tandem.search.engine_choice import choose_engine
from tandem.search.lattice import Lattice
from tandem.search.options import Weights

pytestmark = pytest.mark.k2


@pytest.fixture(params=range(8))
def case(request):
    task, scores = random_task(request.param), random_scores(request.param, 4)
    return task, scores, search(choose_engine("native"), task, scores)


def test_scores_stay_apart_so_that_other_weights_can_be_tried(case):
    task, scores, lattice = case
    weights = Weights(9.0, -1.0)
    score, labels, words = brute_force(replace(task, weights=weights), scores)[0]
    path = lattice.best_path(weights)
    assert (tuple(path.labels), tuple(path.words)) == (labels, words)
    assert path.acoustic / 9 + path.graph + len(words) == pytest.approx(score, abs=1e-4)


def test_pruning_keeps_exactly_the_arcs_of_near_paths(case):
    task, _, lattice = case
    paths = lattice_paths(lattice, task.weights)
    near = {arc for path in paths if path[0] >= paths[0][0] - 1.5 for arc in path[3]}
    kept = lattice.pruned(task.weights, 1.5).arcs
    fields = ["frame", "label", "word", "graph"]
    assert sorted(kept[fields].tolist()) == sorted(lattice.arcs[sorted(near)][fields].tolist())


def test_thinning_keeps_the_best_alignment_of_each_word_sequence_that_wins_an_arc(case):
    task, _, lattice = case
    winners, seen = {}, set()
    for score, _, words, arcs in lattice_paths(lattice, task.weights):
        if set(arcs) - seen:
            winners.setdefault(words, score)
        seen.update(arcs)
    thin = lattice.thinned(task.weights)
    kept = {words: score for score, _, words, _ in reversed(lattice_paths(thin, task.weights))}
    assert all(kept[words] >= score - 1e-6 for words, score in winners.items())
    assert len(thin.arcs) < len(lattice.arcs)


@pytest.mark.parametrize("compiled", [True, False])
def test_acoustic_rescoring_equals_searching_again(case, compiled, monkeypatch):
    monkeypatch.setattr(mixtures, "COMPILED", compiled)
    task, _, lattice = case
    other = random_scores(99, 4)
    rescored = lattice.with_acoustics(other, task.column, task.transition)
    expected = [path[0] for path in brute_force(task, other)]
    np.testing.assert_allclose([path[0] for path in lattice_paths(rescored, task.weights)], expected, atol=1e-4)


def edit_distance(a, b):
    if not a or not b:
        return len(a) + len(b)
    return min(edit_distance(a[1:], b[1:]) + (a[0] != b[0]), edit_distance(a[1:], b) + 1, edit_distance(a, b[1:]) + 1)


@pytest.mark.parametrize("reference", [[], [9], [1, 2, 3], [3, 3, 9, 1, 2]])
def test_oracle_error_is_the_least_over_paths(case, reference):
    task, _, lattice = case
    texts = {path[2] for path in lattice_paths(lattice, task.weights)}
    assert lattice.oracle_errors(reference) == min(edit_distance(list(words), reference) for words in texts)


def test_language_model_rescoring_adds_the_difference_to_every_path(case):
    task, _, lattice = case
    arcs = lattice.arcs.copy()
    arcs["word"] += arcs["word"] > 0
    lattice = replace(lattice, arcs=arcs)
    text = [["A", "AB", "BE"], ["AB", "AB", "A"], ["BE", "A", "AB", "AB"]]
    old, new = (LanguageModel.of(estimate(text, LEXICON.numbers, order), LEXICON) for order in (2, 4))
    paths = lattice_paths(lattice, task.weights)
    expected = sorted(score + new.score(words) - old.score(words) for score, _, words, _ in paths)
    found = sorted(path[0] for path in lattice_paths(lattice.with_language_model(old, new), task.weights))
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_round_trip_through_k2(case, k2_engine):
    import k2

    from tandem.search.k2_lattice import from_k2, to_k2

    task, _, lattice = case
    fsa = to_k2(lattice, task.weights)
    back = from_k2(fsa)
    assert back.complete
    assert [path[1:3] for path in lattice_paths(back, task.weights)] == [
        path[1:3] for path in lattice_paths(lattice, task.weights)
    ]
    best = from_k2(k2.shortest_path(k2.create_fsa_vec([fsa]), use_double_scores=True)[0]).best_path(task.weights)
    expected = lattice.best_path(task.weights)
    assert list(best.words) == list(expected.words)
    assert (best.graph, best.acoustic) == pytest.approx((expected.graph, expected.acoustic))


def test_a_words_confidence_is_the_share_of_the_paths_that_have_it():
    columns = zip(
        (0, 1, 1, 5, 0.5), (0, 1, 1, 5, 0.2), (0, 1, 1, 6, 0.3), (1, 2, 1, 7, 0.9), (1, 2, 1, 0, 0.1), (2, 3, 0, 0, 1)
    )
    *fields, chances = map(np.array, columns)
    assert Lattice.of(*fields, np.log(chances)).confidences(Weights()) == pytest.approx([0.7, 0.9])
