import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from toy import CPU, phone_paths, spoken_lattice

from tandem.distributed.statistics import total
from tandem.frames.ragged import Ragged
from tandem.models import mixtures
from tandem.models.ebw import expected_moments, moment_gradient, update_ebw
from tandem.models.gmm import Gmm
from tandem.models.gmm_cells import GmmCells
from tandem.nets.mlp import Mlp
from tandem.runtime.device_memory import DEFAULT_GIGABYTES, DEVICE_MEMORY
from tandem.search.engine_choice import choose_engine
from tandem.search.native import NativeEngine
from tandem.search.options import Weights
from tandem.search.phone_lattice import PhoneLattice, with_path
from tandem.training.criteria import Criterion, LatticeSet, Outcome, SequenceStatistics
from tandem.training.lat_bn import LatBn, Outputs, Point
from tandem.training.progress import Progress
from tandem.training.sequence import ExtendedBaumWelch, ascend

pytestmark = pytest.mark.k2

WEIGHTS = Weights(3.0)
DIM, INPUTS = 3, 6


@pytest.fixture(scope="module")
def world():
    """Small lattices, inputs that depend on the reference's states, a network, and the ML model of its features."""
    torch.manual_seed(0)
    lattices = []
    for seed in range(100):
        hmm, _, lattice, reference = spoken_lattice(seed, WEIGHTS)
        lattices.append(PhoneLattice.of(with_path(lattice, reference), reference, hmm, WEIGHTS))
    states = [torch.from_numpy(own.cells[own.reference, 1]).long() for own in lattices]
    centres = torch.randn(hmm.num_states, INPUTS)
    inputs = Ragged.of([(centres[own] + torch.randn(len(own), INPUTS)).numpy() for own in states])
    network = Mlp(INPUTS, 2, 1, [8], DIM, activation="sigmoid").eval().requires_grad_(False)
    network.narrow.weight *= 10
    network.narrow.bias -= torch.cat(list(Outputs(network, inputs))).mean(0)
    frames, model = torch.cat(list(Outputs(network, inputs))), Gmm.blank(hmm.num_states, DIM)
    model.rotation = torch.eye(DIM) + 0.2 * torch.randn(DIM, DIM)
    for iteration in range(300):
        if iteration == 1:
            model.split(1 + (torch.bincount(torch.cat(states), minlength=hmm.num_states) > 100), torch.Generator())
        model.update(model.accumulate(frames, torch.cat(states)))
    assert model.sizes.max() == 2
    return lattices, inputs, Point(network, model)


def lattice_set(world, name="mpe", engine=None, utterances=range(100)):
    return LatticeSet(world[0], utterances, Criterion(name, WEIGHTS.lm_weight, engine or choose_engine("native"), 0.5))


@pytest.mark.parametrize("name", ["mpe", "mmi"])
def test_the_criterion_and_its_statistics_equal_those_of_enumerated_paths(world, engine, name):
    lattices, inputs, point = world
    model, frames = point.model, Outputs(point.network, inputs)
    natural, criterion = model.natural.double().requires_grad_(), 0
    for own, features in zip(lattices[:4], frames):
        by_gaussian = model.expand(features).double() @ natural.T
        by_state = torch.stack([part.logsumexp(1) for part in by_gaussian.split(model.sizes.tolist(), 1)], 1)
        cells = by_state[tuple(torch.from_numpy(own.cells).long().T)] / WEIGHTS.lm_weight
        visited = cells[torch.from_numpy(own.visits).long()].split((own.arcs["end"] - own.arcs["start"]).tolist())
        arcs = torch.stack([part.sum() for part in visited]) + torch.from_numpy(own.arcs["score"].copy())
        paths = phone_paths(own.arcs)
        scores = torch.stack([arcs[path].sum() for path in paths])
        accuracies = torch.tensor([float(own.arcs["accuracy"][path].sum()) for path in paths]).double()
        numerator = cells[torch.from_numpy(own.reference).long()].sum() + own.reference_score
        mmi = numerator - (scores + 0.5 * (own.phones - accuracies)).logsumexp(0)
        criterion += scores.softmax(0) @ accuracies if name == "mpe" else mmi
    statistics = lattice_set(world, name, engine, range(4)).accumulate(model, frames)
    assert statistics.outcome.criterion == pytest.approx(criterion.item(), abs=1e-3)
    (gradient,) = torch.autograd.grad(criterion * WEIGHTS.lm_weight, natural)
    assert gradient.abs().max() > 0.1
    moments = statistics.moments
    torch.testing.assert_close(moments.numerator - moments.denominator, gradient, atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("name", ["mpe", "mmi"])
def test_extended_baum_welch_raises_the_criterion(world, name):
    data, frames, model = lattice_set(world, name), Outputs(world[2].network, world[1]), world[2].model
    ascent, values = ExtendedBaumWelch(data, frames, data, frames, 10.0, 8.0), []
    for _ in range(4):
        statistics = data.accumulate(model, frames)
        values.append(statistics.outcome.criterion)
        model = ascent.step(model, statistics)
    assert (np.diff(values) > 0).all()


def test_the_update_is_maximum_likelihood_without_a_denominator_and_safe_with_a_huge_one():
    model, frames, states = Gmm.blank(2, DIM), 2 * torch.randn(400, DIM) + 1, torch.arange(400) % 2
    moments = model.accumulate(frames, states).moments
    update_ebw(model, moments, 0 * moments, expected_moments(model), 0.0)
    torch.testing.assert_close(model.means[1], frames[1::2].mean(0))
    torch.testing.assert_close(model.variances[1], frames[1::2].var(0, unbiased=False))
    update_ebw(
        model, 0 * moments, model.accumulate(3 * frames, states).moments, expected_moments(model), 0.0, damping=0.1
    )
    assert model.variances.min() > 0.3


@pytest.mark.parametrize("indirect", [True, False])
def test_the_gradient_of_every_layer_equals_finite_differences_through_the_re_estimation(world, indirect):
    data, (_, inputs, point) = lattice_set(world), world
    ascent = LatBn(data, inputs, data, inputs, CPU, indirect, all_layers=True)
    gradient = ascent.gradient(point, ascent.measure(point)[0])
    assert sorted(gradient.layers) == [0, 2]
    for index, own in gradient.layers.items():
        change, ends = [0.01 * part.float() / own.weight.norm() for part in (own.weight, own.bias)], []
        for sign in (1, -1):
            moved = replace(point, network=copy.deepcopy(point.network))
            for parameter, part in zip(moved.network.extractor[index].parameters(), change):
                parameter += sign * part.float()
            ends.append(ascent.measure(ascent.reestimated(point, moved) if indirect else moved)[1].criterion)
        expected = (own.weight * change[0]).sum() + own.bias @ change[1].double()
        assert (ends[0] - ends[1]) / 2 == pytest.approx(float(expected), rel=0.02)


def test_the_indirect_gradient_cancels_a_shift_of_all_features(world):
    data, model, frames = lattice_set(world), world[2].model, Outputs(world[2].network, world[1])
    moments = data.accumulate(model, frames).moments
    indirect = moment_gradient(model, moments.numerator - moments.denominator, moments.aligned).float()
    scorer = GmmCells(model)
    _, weighed = data.weigh(scorer, frames, range(100))
    direct, whole = (scorer.frame_gradient(weighed, table).sum(0) for table in (None, indirect))
    assert whole.norm() < 0.01 * direct.norm()


@pytest.mark.parametrize(
    "options", [{}, {"variance_prior": 40.0}, {"pooled": True}, {"variance_prior": 10.0, "variance_floor": 0.3}]
)
def test_the_indirect_gradient_equals_finite_differences_of_the_ml_update(options):
    torch.manual_seed(0)
    states = torch.repeat_interleave(torch.tensor([30, 50, 200, 400]))
    frames = torch.randn(4, DIM)[states] + (0.2 + torch.rand(4, DIM))[states] * torch.randn(len(states), DIM)
    model = Gmm.blank(4, DIM, **options)
    statistics = model.accumulate(frames, states)
    difference = (
        model.accumulate(frames[::5], states[::5]).moments - model.accumulate(frames[:80], states[-80:]).moments
    )

    def updated(moments):
        copied = copy.deepcopy(model)
        copied.update(replace(statistics, moments=moments))
        return copied

    gradient = moment_gradient(updated(statistics.moments), difference, statistics.moments)
    expected = torch.zeros_like(gradient)
    for gaussian, column in np.ndindex(4, 2 * DIM):
        change = torch.zeros_like(gradient)
        change[gaussian, 1 + column] = 0.02
        above, below = (updated(statistics.moments + sign * change).natural.double() for sign in (1, -1))
        expected[gaussian, 1 + column] = ((above - below) * difference).sum() / 0.04
    torch.testing.assert_close(gradient, expected, rtol=0.02, atol=0.01)


def test_the_torch_route_in_small_blocks_and_large_groups_gives_the_same_statistics(world, monkeypatch):
    model, frames = world[2].model, Outputs(world[2].network, world[1])
    expected = lattice_set(world, utterances=range(20)).accumulate(model, frames)
    monkeypatch.setattr(mixtures, "COMPILED", False)
    DEVICE_MEMORY.limit(2e-5)
    try:
        found = lattice_set(world, engine=NativeEngine(8), utterances=range(20)).accumulate(model, frames)
    finally:
        DEVICE_MEMORY.limit(DEFAULT_GIGABYTES)
    assert found.outcome.criterion == pytest.approx(expected.outcome.criterion, rel=1e-5)
    torch.testing.assert_close(vars(found.moments), vars(expected.moments), atol=2e-3, rtol=1e-3)


def test_gradients_add_up_across_shards(world):
    _, inputs, point = world
    shards = [lattice_set(world, utterances=own) for own in (range(100), range(37), range(37, 100))]
    whole, *parts = (LatBn(data, inputs, data, inputs, CPU) for data in shards)
    statistics = total(part.measure(point)[0] for part in parts)
    expected = whole.gradient(point, whole.measure(point)[0]).layers[2].weight
    torch.testing.assert_close(total(part.gradient(point, statistics) for part in parts).layers[2].weight, expected)


@pytest.mark.parametrize("all_layers", [False, True])
def test_lat_bn_climbs_with_no_step_size_given(world, all_layers):
    data, (_, inputs, point) = lattice_set(world), world
    ascent = LatBn(data, inputs, data, inputs, CPU, all_layers=all_layers)
    best = ascend(ascent, point, 5, 5, Progress())
    assert ascent.measure(best)[1].shortfall < 0.8 * ascent.measure(point)[1].shortfall
    assert torch.equal(best.network.body[0].weight, point.network.body[0].weight) != all_layers


def test_a_step_of_lat_bn_that_loses_is_undone_and_shortened(world, monkeypatch):
    data, (_, inputs, point) = lattice_set(world), world
    monkeypatch.setattr("tandem.training.lat_bn.LONGEST_MOVE", 100.0)
    ascent = LatBn(data, inputs, data, inputs, CPU, indirect=False)
    point = replace(point, share=10.0)
    before = ascent.statistics(point)
    moved = ascent.step(point, before)
    assert moved.share < point.share
    assert ascent.statistics(moved).outcome.criterion > before.outcome.criterion
    monkeypatch.setattr("tandem.training.lat_bn.MOST_TRIALS", 1)
    assert ascent.step(point, before) is point


def test_training_stops_on_dev_and_keeps_the_best():
    class Scripted:
        def measure(self, point):
            measured.append(point)
            return SequenceStatistics(Outcome(point), None), Outcome(accuracy=[1, 3, 2, 4, 3, 3, 9][point])

        def step(self, point, statistics):
            return point + 1

    measured = []
    assert ascend(Scripted(), 0, 6, 2, Progress()) == 3
    assert measured == [0, 1, 2, 3, 4, 5]


def test_mmi_leaves_out_the_frames_of_unknown_words(world):
    lattices, inputs, point = world
    lattice = lattices[0]
    frames = Outputs(point.network, inputs)[0]
    reference_states = lattice.cells[lattice.reference, 1]
    garbage_states = np.arange(len(point.model.sizes)) == reference_states[5]
    unknown = torch.from_numpy(garbage_states[reference_states])
    spoilt = frames + 3 * unknown[:, None]

    def weigh(name, frames):
        criterion = Criterion(name, WEIGHTS.lm_weight, choose_engine("native"), 0.5, garbage_states)
        return criterion.weigh(GmmCells(point.model), [frames], [lattice])

    outcome, weighed = weigh("mmi", frames)
    assert not unknown[weighed.cells.rows].any()
    assert weighed.weights.any()
    assert weigh("mmi", spoilt)[0].criterion == pytest.approx(outcome.criterion)
    assert weigh("mpe", spoilt)[0].criterion != pytest.approx(weigh("mpe", frames)[0].criterion)
