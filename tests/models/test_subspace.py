"""The SGMM, PLDA and tied PLDA, against dense Gaussians, autograd and known models."""

import copy
import itertools

import numpy as np
import pytest
import torch
from torch.distributions import MultivariateNormal

from tandem.distributed.statistics import total
from tandem.formats import archive
from tandem.frames.ragged import Ragged
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.models import background, mixtures, plda_factors, subspace
from tandem.models.gmm import Gmm
from tandem.models.plda import Plda
from tandem.models.plda_factors import Factors
from tandem.models.sgmm import Sgmm
from tandem.models.subspace import Selector
from tandem.models.tied_plda import TiedPlda
from tandem.training.alignment import AlignedFrames, Alignment
from tandem.training.subspace import PldaRecipe, SgmmRecipe, TiedPldaRecipe
from tandem.transforms.linear import Projection

M, D, P, Q, S = 3, 5, 2, 2, 4
SIZES = torch.tensor([1, 3, 2, 1])
OWNER = torch.repeat_interleave(SIZES)


def normal(*shape):
    return torch.randn(*shape, dtype=torch.float64)


def selector(count=M):
    mixture = Gmm(torch.tensor([M]), torch.full((M,), 1 / M), torch.randn(M, D), torch.ones(M, D))
    return Selector(Projection(torch.eye(D), torch.zeros(D)), mixture, count)


def factors():
    return Factors(normal(M, D, P) / 2, normal(M, D, Q) / 2, normal(M, D), normal(M, D).abs() + 0.5)


def random_shares():
    return torch.cat([normal(size).softmax(0) for size in SIZES.tolist()])


def random_plda(count=M):
    component, state = torch.tensor([[0, 0, 0, 1, 1, 2], [0, 1, 2, 0, 2, 1]])
    return Plda(
        selector(count), factors(), component, state, normal(6, Q), normal(6).sigmoid() / 2, normal(S).sigmoid() / 9
    )


def random_tied(count=M):
    return TiedPlda(selector(count), factors(), SIZES, normal(7, Q), random_shares(), normal(S, M).softmax(1))


def random_sgmm(count=M):
    root = normal(M, D, D) / 2
    return Sgmm(
        selector(count),
        SIZES,
        normal(7, Q),
        random_shares(),
        normal(M, D, Q),
        normal(M, Q),
        root @ root.mT + torch.eye(D),
    )


def dense_gaussians(model):
    """(state, vector, component, weight, mean, covariance) of each Gaussian, straight from the definitions."""
    if isinstance(model, Sgmm):
        for j, m in itertools.product(range(len(OWNER)), range(M)):
            weight = model.shares[j] * (model.weight_maps @ model.vectors[j]).softmax(0)[m]
            yield OWNER[j], j, m, weight, model.mean_maps[m] @ model.vectors[j], model.covariances[m]
        return
    own = model.factors
    if isinstance(model, TiedPlda):
        pairs = itertools.product(range(len(OWNER)), range(M))
        rows = [(OWNER[j], j, m, model.shares[j] * model.weights[OWNER[j], m], model.vectors[j]) for j, m in pairs]
    else:
        rows = list(zip(model.state, model.state, model.component, model.weights, model.vectors.double()))
        rows += [(s, s, m, model.floors[s], 0 * normal(Q)) for s, m in itertools.product(range(S), range(M))]
    for state, vector, m, weight, z in rows:
        covariance = own.within[m] @ own.within[m].T + own.noise[m].diag()
        yield state, vector, m, weight, own.between[m] @ z + own.centres[m], covariance


def dense_joint(model, frames):
    """`[T, states, vectors, M]`, as densities, over the selected components."""
    joint = torch.zeros(len(frames), S, len(OWNER), M, dtype=torch.float64)
    selected = model.selector(frames)[1]
    for state, vector, m, weight, mean, covariance in dense_gaussians(model):
        density = MultivariateNormal(mean, covariance).log_prob(frames.double()).exp()
        joint[:, state, vector, m] += weight * density * (selected == m).any(1)
    return joint


@pytest.fixture(params=[random_plda, random_tied, random_sgmm])
def make(request):
    return request.param


@pytest.fixture
def exact(monkeypatch):
    """No pruning and no smoothing, so that updates are plain maxima."""
    monkeypatch.setattr(subspace, "SMALL_POSTERIOR", 0)
    monkeypatch.setattr(background, "PRIOR_FRAMES", 0)
    monkeypatch.setattr(background, "JITTER", 0)
    monkeypatch.setattr(plda_factors, "DAMPING", 0)


def e_step(model, count=600):
    frames, states = 1.5 * torch.randn(count, D), torch.randint(S, (count,))
    joint = dense_joint(model, frames)[range(count), states]
    return frames.double(), joint / joint.sum((1, 2), keepdim=True), model.accumulate(frames, states)


def assert_stationary(function, *parameters):
    """The gradient vanishes at `parameters`, though not near them."""

    def steepness(points):
        points = [point.clone().requires_grad_() for point in points]
        return max(gradient.abs().max() for gradient in torch.autograd.grad(function(*points), points))

    assert steepness(parameters) < 1e-3 * steepness([1.1 * parameter for parameter in parameters])


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("selected", [M, 2])
def test_scores_equal_dense_gaussians(make, compiled, selected, monkeypatch, tmp_path):
    monkeypatch.setattr(mixtures, "COMPILED", compiled)
    monkeypatch.setattr(subspace, "BLOCK", 64)
    model, frames = make(selected), 1.5 * torch.randn(150, D)
    expected = dense_joint(model, frames).sum((2, 3)).log().float()
    archive.save(model, tmp_path)
    torch.testing.assert_close(archive.load(tmp_path).score(frames), expected, rtol=1e-4, atol=1e-4)
    torch.testing.assert_close(model.score(frames, torch.tensor([2, 0])), expected[:, [2, 0]], rtol=1e-4, atol=1e-4)
    assert model.score(frames[:0]).shape == (0, S)


def test_statistics_equal_dense_posteriors_and_add_up(make, exact):
    model, frames, states = make(), torch.randn(200, D), torch.randint(S, (200,))
    joint = dense_joint(model, frames)[range(200), states]
    posteriors, y = joint / joint.sum((1, 2), keepdim=True), frames.double()
    statistics = total(model.accumulate(frames[part], states[part]) for part in (slice(70), slice(0), slice(70, None)))
    entries = statistics.entries()
    np.testing.assert_allclose(entries.table(len(OWNER), M), posteriors.sum(0), atol=1e-4)
    np.testing.assert_allclose(
        entries.sums, torch.einsum("tjm,td->jmd", posteriors, y)[entries.vector, entries.component], atol=1e-4
    )
    np.testing.assert_allclose(statistics.scatter, torch.einsum("tjm,td,te->mde", posteriors, y, y), atol=1e-3)
    assert float(statistics.log_likelihood) == pytest.approx(float(joint.sum((1, 2)).log().sum()), rel=1e-5)


def expected_log_density(frames, posteriors, means, covariances):
    """For `means` `[vectors, M, D]`."""
    return (posteriors * MultivariateNormal(means, covariances).log_prob(frames[:, None, None])).sum()


@pytest.mark.parametrize("make", [random_plda, random_tied])
def test_each_plda_update_maximises_its_auxiliary_function(make, exact):
    model = make()
    frames, posteriors, statistics = e_step(model)
    entries, old, tied = statistics.entries(), copy.deepcopy(model.factors), isinstance(model, TiedPlda)
    covariances = old.within @ old.within.mT + torch.diag_embed(old.noise)
    counts = posteriors.sum(0)

    def means(z, between=old.between, centres=old.centres):
        return torch.einsum("mdq,jmq->jmd", between, z.expand(-1, M, -1)) + centres

    # z: the mode of its posterior, whose covariance is the inverse of minus the Hessian.
    def log_posterior(z):
        return expected_log_density(frames, posteriors, means(z), covariances) - z.square().sum() / 2

    found, uncertainty = model.state_posteriors(entries, counts) if tied else model.state_posteriors(entries)
    z = found[:, None] if tied else (0 * normal(len(OWNER), M, Q)).index_put((entries.vector, entries.component), found)
    assert_stationary(log_posterior, z)
    hessian = torch.autograd.functional.hessian(log_posterior, z)
    spread = torch.linalg.inv(-torch.einsum("jmqjmr->jmqr", hessian)).expand(-1, M, -1, -1)
    np.testing.assert_allclose(uncertainty, torch.einsum("jm,jmqr->mqr", counts, spread), atol=1e-4)

    # G and b, averaged over that posterior.
    def over_z(between, centres):
        trace = torch.einsum("mde,meq,mqr,mdr->", torch.linalg.inv(covariances), between, uncertainty, between)
        return expected_log_density(frames, posteriors, means(z, between, centres), covariances) - trace / 2

    new = model.factors
    by_entry = z.expand(-1, M, -1)[entries.vector, entries.component]
    residual_covariances, _ = new.update_between(entries, by_entry, uncertainty, statistics.scatter)
    assert_stationary(over_z, new.between, new.centres)

    # U and Lambda, averaged over x too, frame by frame as in eq. 9 to 12, plus the residual's uncertainty.
    residuals = frames[:, None, None] - means(z, new.between, new.centres)
    v_inverse = torch.linalg.inv(torch.eye(P) + old.within.mT @ (old.within / old.noise[..., None]))
    gain = v_inverse @ (old.within / old.noise[..., None]).mT

    def over_x(within, noise):
        unexplained = torch.eye(D) - within @ gain
        errors = torch.einsum("mde,tjme->tjmd", unexplained, residuals).square()
        from_z = unexplained @ new.between @ uncertainty @ (unexplained @ new.between).mT
        from_x = counts.sum(0)[:, None, None] * within @ v_inverse @ within.mT
        squares = torch.einsum("tjm,tjmd->md", posteriors, errors) + (from_z + from_x).diagonal(dim1=1, dim2=2)
        return -(squares / noise + counts.sum(0)[:, None] * noise.log()).sum() / 2

    new.update_within(residual_covariances, torch.zeros(D))
    assert_stationary(over_x, new.within, new.noise)


def test_plda_weights_are_relative_counts_with_rare_pairs_in_the_floor(exact):
    model = random_plda()
    model.min_frames = 25.0
    _, posteriors, statistics = e_step(model)
    model.update(statistics)
    counts = posteriors.sum(0)[:S]
    assert 0 < len(model.weights) == (counts >= 25).sum() < S * M
    np.testing.assert_allclose(
        model.weights, (counts / (counts.sum(1, keepdim=True) + 1))[model.state, model.component], atol=1e-5
    )
    np.testing.assert_allclose((M * model.floors).index_add(0, model.state, model.weights), 1, atol=1e-5)


def test_a_floor_scale_lowers_the_floor_against_the_pairs_and_the_weights_still_add_up(exact):
    plain = random_plda()
    plain.min_frames = 25.0
    scaled = copy.deepcopy(plain)
    scaled.floor_scale = 1e-6
    _, _, statistics = e_step(plain)
    plain.update(statistics)
    scaled.update(statistics)
    odds = [model.floors[model.state] / model.weights for model in (plain, scaled)]
    np.testing.assert_allclose(odds[1], 1e-6 * odds[0], rtol=1e-4)
    np.testing.assert_allclose((M * scaled.floors).index_add(0, scaled.state, scaled.weights), 1, atol=1e-5)


def test_each_sgmm_update_maximises_the_auxiliary_function(exact):
    model = random_sgmm()
    frames, posteriors, statistics = e_step(model)
    entries, counts = statistics.entries(), posteriors.sum(0)

    def auxiliary(**changed):
        own = {name: getattr(model, name) for name in ("vectors", "mean_maps", "weight_maps", "covariances")} | changed
        means = torch.einsum("mdq,jq->jmd", own["mean_maps"], own["vectors"])
        weights = (counts * (own["vectors"] @ own["weight_maps"].T).log_softmax(1)).sum()
        return weights + expected_log_density(
            frames, posteriors, means, (own["covariances"] + own["covariances"].mT) / 2
        )

    updates = {
        ("vectors",): lambda: model.update_vectors(entries, counts),
        ("mean_maps", "covariances"): lambda: model.update_means_and_covariances(entries, counts, statistics.scatter),
        ("weight_maps",): lambda: model.update_weights(counts),
    }
    for names, update in updates.items():
        for _ in range(60):
            before = auxiliary()
            update()
            assert auxiliary() > before - 1e-3
        assert_stationary(lambda *x, names=names: auxiliary(**dict(zip(names, x))), *(getattr(model, n) for n in names))


def aligned(frames, states):
    hmm = Hmm.untrained(range(int(states.max()) + 2), Topology(1, silence_states=1))  # the last state has no frames
    labels = hmm.label(states.numpy(), 0, 0)
    return AlignedFrames(
        Ragged.of([frames.float().numpy()]), Alignment.of(hmm, [labels], [len(labels)]), torch.device("cpu")
    )


def trained(recipe, data, iterations=8):
    model, likelihoods = recipe.start(data), []
    for iteration in range(1, iterations + 1):
        recipe.grow(model, data, iteration)
        statistics = recipe.iterate(model, data, iteration)
        likelihoods.append(float(statistics.log_likelihood / statistics.frames))
    return model, likelihoods


def recipes(components, substates):
    shared = {"components": components, "selected": 2, "seed": 0}
    return [
        PldaRecipe(**shared, state_dim=2, frame_dim=2, relevance=1.0, min_frames=5.0),
        TiedPldaRecipe(**shared, state_dim=2, frame_dim=2, relevance=1.0, substates=substates, iterations=8),
        SgmmRecipe(**shared, state_dim=3, substates=substates, iterations=8),
    ]


@pytest.mark.parametrize("recipe", recipes(2, 1), ids=lambda recipe: type(recipe).__name__)
def test_a_known_model_is_recovered(recipe):
    states, which = torch.randint(30, (40_000,)), torch.randint(2, (40_000,))
    within, between, z, noise = normal(2, 8, 2), normal(2, 8, 2) / 2, normal(30, 2), 0.2 + torch.rand(2, 8)
    means = torch.einsum("mdq,sq->smd", between, z) + 6 * normal(2, 8)
    truth = MultivariateNormal(means[states, which], (within @ within.mT + torch.diag_embed(noise))[which])
    model, likelihoods = trained(recipe, aligned(truth.sample(), states), 20)
    assert np.diff(likelihoods).min() > -2e-3
    held_out = truth.sample()
    ours = model.score(held_out.float())[range(len(states)), states].mean()
    assert float(ours) == pytest.approx(float(truth.log_prob(held_out).mean()) - np.log(2), abs=0.03)
    if not isinstance(model, Sgmm):
        order = torch.cdist(means.mean(0), model.factors.centres).argmin(1)
        np.testing.assert_allclose(model.factors.noise[order], noise, atol=0.15)
        np.testing.assert_allclose(
            (model.factors.within @ model.factors.within.mT)[order], within @ within.mT, rtol=0.1, atol=0.2
        )


@pytest.mark.parametrize("recipe", recipes(1, 13)[1:], ids=lambda recipe: type(recipe).__name__)
def test_split_substates_find_two_modes(recipe):
    states = torch.randint(6, (6000,))
    frames = 0.5 * normal(6000, 4)
    frames[:, :2] += 4 * normal(6, 2, 2)[states, torch.randint(2, (6000,))]
    model, likelihoods = trained(recipe, aligned(frames, states), 30)
    assert model.sizes.tolist() == [2] * 6 + [1]
    assert likelihoods[-1] > likelihoods[0] + 1


@pytest.mark.parametrize("recipe", recipes(8, 9), ids=lambda recipe: type(recipe).__name__)
@pytest.mark.parametrize(("count", "dim"), [(30, 6), (900, 200)])
def test_little_data_and_degenerate_dimensions_stay_finite(recipe, count, dim):
    frames = normal(count, dim)
    frames[:, 0], frames[:, 1] = 7, frames[:, 2]
    model, _ = trained(recipe, aligned(frames, torch.arange(count) % 3), 3)
    assert model.score(frames.float()).isfinite().all()
