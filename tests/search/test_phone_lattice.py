import numpy as np
import pytest
from toy import CPU, lattice_paths, phone_paths, spoken_lattice

from tandem.hmm.hmm import Spans
from tandem.hmm.topology import Topology
from tandem.lexicon.lexicon import GARBAGE, SILENCE
from tandem.search.options import Weights
from tandem.search.phone_lattice import PHONE_ARC, PhoneLattice, phone_accuracies, with_path

pytestmark = pytest.mark.k2

WEIGHTS = Weights(3.0, 0.2)


@pytest.mark.parametrize("topology", [Topology(states=1, silence_states=1), Topology(2, 2, True, 3, True)])
@pytest.mark.parametrize("seed", range(3))
def test_marking_keeps_the_paths_their_phones_and_their_scores(topology, seed):
    hmm, scores, lattice, reference = spoken_lattice(seed, WEIGHTS, topology)
    marked = PhoneLattice.unpack(PhoneLattice.of(lattice, reference, hmm, WEIGHTS).packed())
    arc_scores = marked.arcs["score"] + marked.arc_sums(scores.numpy()[tuple(marked.cells.T)]) / WEIGHTS.lm_weight
    best = {}
    for score, labels, *_ in lattice_paths(lattice, WEIGHTS):
        best.setdefault(tuple(zip(*map(np.ndarray.tolist, hmm.phone_spans(np.array(labels))))), score)
    found = {}
    for path in phone_paths(marked.arcs):
        phones = tuple(marked.arcs[["phone", "start", "end"]][path].tolist())
        found[phones] = max(found.get(phones, -np.inf), arc_scores[path].sum())
    assert len(best) > 2
    assert found == pytest.approx(best, abs=1e-3)
    assert (marked.cells[marked.reference, 1] == hmm.labels.state[reference.labels]).all()


def test_an_added_reference_is_a_perfect_path():
    hmm, _, lattice, reference = spoken_lattice(0, WEIGHTS)
    marked = PhoneLattice.of(with_path(lattice.pruned(WEIGHTS, 0), reference), reference, hmm, WEIGHTS)
    paths = sorted(phone_paths(marked.arcs), key=lambda path: marked.arcs["accuracy"][path].sum())
    assert len(paths) == 2
    assert marked.arcs["accuracy"][paths[1]].sum() == marked.phones > 0
    assert marked.arcs["score"][paths[1]].sum() == pytest.approx(marked.reference_score, abs=1e-4)


def test_accuracies_of_correct_substituted_and_inserted_phones():
    spoken = Spans(np.array([SILENCE, 5, 6, GARBAGE]), np.array([0, 10, 20, 30]), np.array([10, 20, 30, 40]))
    cases = [
        (5, 10, 20, 1),
        (7, 10, 20, 0),
        (5, 12, 28, 0.6),
        (7, 12, 28, -0.2),
        (5, 0, 9, -1),
        (0, 10, 20, 0),
        (5, 28, 40, 0),
    ]
    arcs = np.array([(0, 1, *case[:3], 0, 0) for case in cases], PHONE_ARC)
    assert phone_accuracies(arcs, spoken) == pytest.approx([case[3] for case in cases])


def test_expectations_equal_sums_over_all_paths(engine):
    random, lattices = np.random.default_rng(0), []
    for seed in range(3):
        hmm, _, lattice, reference = spoken_lattice(seed, WEIGHTS)
        lattices.append(PhoneLattice.of(lattice, reference, hmm, WEIGHTS).arcs)
    scores, values = ([random.normal(size=len(arcs)) for arcs in lattices] for _ in range(2))
    for arcs, score, value, result in zip(lattices, scores, values, engine.expectations(lattices, scores, values, CPU)):
        uses = np.array([np.bincount(path, minlength=len(arcs)) for path in phone_paths(arcs)])
        chance = np.exp(uses @ score) / np.exp(uses @ score).sum()
        mean = chance @ uses @ value
        assert (result.total, result.mean) == pytest.approx((np.logaddexp.reduce(uses @ score), mean), abs=1e-5)
        np.testing.assert_allclose(result.posteriors, chance @ uses, atol=1e-5)
        np.testing.assert_allclose(result.gradient, chance * (uses @ value - mean) @ uses, atol=1e-5)
