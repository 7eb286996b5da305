import copy

import numpy as np
import pytest
import torch
from torch.distributions import Normal

from tandem.distributed.statistics import total
from tandem.formats import archive
from tandem.frames.ragged import Ragged
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.models.gmm import Gmm
from tandem.models.gvp import CLIP, SCALE_FLOOR, Gvp, Trajectories
from tandem.training.alignment import AlignedFrames, Alignment
from tandem.training.gvp import GvpRecipe


def gvp(sizes, dim, factors, design, static=0):
    """Its factors come out of standardisation as they went in."""
    weights = torch.cat([torch.rand(size).softmax(0) for size in sizes])
    base = Gmm(torch.tensor(sizes), weights, torch.randn(len(weights), dim), torch.rand(len(weights), dim) + 0.5)
    return Gvp.from_gmm(base, design, torch.zeros(factors + 1), torch.full((factors + 1,), 1 / CLIP), static)


def frames_for(count, dim, factors):
    return torch.cat([torch.randn(count, dim), torch.rand(count, factors + 1) * 2 - 1], dim=1)


def scrambled():
    model = gvp([2, 3, 4], 4, 2, Trajectories(3, 2, ridge=1e-9), static=1)
    model.mean_degrees = torch.tensor([0, 1, 1, 1, 1, 1, 1, 2, 3])[torch.rand(9, 3).argsort(0)]
    model.scale_degrees += 2
    model.means = torch.randn(9, 3, 7) * (torch.arange(7) <= 2 * model.mean_degrees[..., None]) / 2
    model.scales = model.scales + 0.4 * torch.randn(9, 3, 3)
    return model


def joint_by_definition(model, means, frames):
    """Eq. 4 and 11 written out, `[T, G]`."""
    frames = frames.to(means.dtype)
    observed, factors, snr = frames[:, :4], frames[:, 4:6], frames[:, 6:]
    v = torch.cat([torch.ones_like(snr), factors, factors**2, factors**3], dim=1)
    scales = torch.einsum("gdk,tk->tgd", model.scales.to(v), torch.cat([snr**0, snr, snr**2], 1)).clamp(min=SCALE_FLOOR)
    base = model.base
    moving = Normal(torch.einsum("gdk,tk->tgd", means, v), (base.variances[:, :3] * scales).sqrt())
    still = Normal(base.means[:, 3], base.variances[:, 3].sqrt())
    return moving.log_prob(observed[:, None, :3]).sum(2) + still.log_prob(observed[:, 3:]) + base.weights.log()


def test_scores_equal_the_definition_and_survive_saving(tmp_path):
    model, frames = scrambled(), frames_for(40, 4, 2)
    frames[10:, -1] = 0.3
    joint = joint_by_definition(model, model.means, frames)
    expected = torch.stack([part.logsumexp(1) for part in joint.split([2, 3, 4], 1)], 1)
    archive.save(model, tmp_path)
    torch.testing.assert_close(archive.load(tmp_path).score(frames), expected, rtol=1e-4, atol=1e-3)
    assert model.score(frames[:0]).shape == (0, 3)


def test_a_large_model_scores_the_same_in_parts_also_after_an_update(monkeypatch):
    model = scrambled()
    frames = frames_for(400, 4, 2)
    states = torch.tensor([2, 0])
    monkeypatch.setattr("tandem.models.gvp.PART_GAUSSIANS", 4)
    for _ in range(2):
        monkeypatch.setattr("tandem.models.gvp.LARGE_MODEL", 100)
        whole = model.score(frames[:20])
        monkeypatch.setattr("tandem.models.gvp.LARGE_MODEL", 0)
        torch.testing.assert_close(model.score(frames[:20]), whole, rtol=1e-4, atol=1e-3)
        torch.testing.assert_close(model.score(frames[:20], states), whole[:, states], rtol=1e-4, atol=1e-3)
        model.update(model.accumulate(frames, torch.randint(3, (400,))))


def test_the_mean_update_zeroes_the_gradient_of_the_auxiliary_function(monkeypatch):
    monkeypatch.setattr("tandem.models.gvp.SMALL_POSTERIOR", 0)
    old, frames = scrambled(), frames_for(3000, 4, 2)
    new = copy.deepcopy(old)
    new.update(old.accumulate(frames, torch.ones(3000, dtype=torch.long)))
    posteriors = joint_by_definition(old, old.means.double(), frames)[:, 2:5].softmax(1)

    def gradient(means):
        means = means.double().requires_grad_()
        return torch.autograd.grad((posteriors * joint_by_definition(old, means, frames)[:, 2:5]).sum(), means)[0]

    assert gradient(new.means).abs().max() < 1e-4 * gradient(old.means).abs().max()


def test_degree_zero_is_the_gmm():
    model, frames, states = gvp([2, 3], 3, 2, Trajectories(0, 0)), frames_for(4000, 3, 2), torch.randint(2, (4000,))
    gmm = copy.deepcopy(model.base)
    torch.testing.assert_close(model.score(frames), gmm.score(frames[:, :3]), rtol=1e-4, atol=1e-4)
    old_means = gmm.means
    model.update(model.accumulate(frames, states))
    gmm.update(gmm.accumulate(frames[:, :3], states))
    np.testing.assert_allclose(model.means[..., 0], gmm.means, atol=5e-3)
    np.testing.assert_allclose(model.base.weights, gmm.weights, atol=1e-4)
    about_old_means = gmm.variances + (gmm.means - old_means).square()  # eq. 8 uses the current means
    np.testing.assert_allclose(model.scales[..., 0] * model.base.variances, about_old_means, rtol=2e-3)


def test_known_polynomials_and_degrees_are_recovered():
    frames = frames_for(40_000, 4, 2)
    x, y, snr = frames[:, 4:].T
    deviation = 0.2 * torch.stack([snr**0, (1 + 0.6 * snr).sqrt(), snr**0, (0.5 + snr**2).sqrt()], dim=1)
    frames[:, :4] = frames[:, :4] * deviation + torch.stack([2 + 0 * x, x - y, 1 + y**3, x**5 - x**2], dim=1)
    model = gvp([1], 4, 2, Trajectories(5, 5, bic_penalty=1.0))
    model.base.assign(model.base.sizes, model.base.weights, model.base.means, torch.full((1, 4), 0.04))
    for _ in range(4):
        model.update(model.accumulate(frames, torch.zeros(len(frames), dtype=torch.long)))
    assert model.mean_degrees.tolist() == [[0, 1, 3, 5]]
    assert model.scale_degrees.tolist() == [[0, 1, 0, 2]]
    expected = torch.zeros(4, 11)
    expected[[0, 1, 1, 2, 2, 3, 3], [0, 1, 2, 0, 6, 9, 3]] = torch.tensor([2.0, 1, -1, 1, 1, 1, -1])
    np.testing.assert_allclose(model.means[0], expected, atol=0.07)
    np.testing.assert_allclose(model.scales[0, :, :3], [[1, 0, 0], [1, 0.6, 0], [1, 0, 0], [0.5, 0, 1]], atol=0.05)
    assert model.count_parameters() == 9 + 2 * (1 + 3 + 5) + (1 + 2 + 1 + 3)


def test_statistics_add_up_and_a_single_frame_does_no_harm():
    model, frames, states = scrambled(), frames_for(300, 4, 2), torch.randint(2, (300,))
    states[0] = 2
    whole, parts = (
        model.accumulate(frames, states),
        total(model.accumulate(frames[i::3], states[i::3]) for i in range(3)),
    )
    for state in range(3):
        torch.testing.assert_close(vars(parts.states[state]), vars(whole.states[state]), rtol=1e-4, atol=1e-4)
    model.update(whole)
    assert model.score(frames).isfinite().all()


@pytest.mark.parametrize(
    ("dim", "variance_degree", "published"), [(39, None, 2.15e6), (39, 2, 2.27e6), (65, None, 2.2e6), (65, 2, 2.32e6)]
)
def test_parameter_counts_match_table_1(dim, variance_degree, published):
    model = gvp([6] * 169, dim, 26, Trajectories(2, variance_degree), static=dim - 39)
    assert model.base.count_parameters() == pytest.approx({39: 79e3, 65: 132e3}[dim], rel=0.015)
    model.update(model.accumulate(frames_for(169, dim, 26), torch.arange(169)))
    assert model.count_parameters() == pytest.approx(published, rel=0.01)


def test_static_dimensions_are_re_estimated_as_a_gmms_are():
    model = gvp([2, 3], 3, 2, Trajectories(0, update_static=True), static=2)
    frames = frames_for(20_000, 3, 2)
    states = torch.randint(2, (20_000,))
    gmm = copy.deepcopy(model.base)
    floor = gmm.variances[:, 1:].amin(0)
    model.update(model.accumulate(frames, states))
    gmm.update(gmm.accumulate(frames[:, :3], states))
    np.testing.assert_allclose(model.base.means[:, 1:], gmm.means[:, 1:], atol=5e-3)
    np.testing.assert_allclose(model.base.variances[:, 1:], gmm.variances[:, 1:].maximum(floor), atol=5e-3)


def test_bic_counts_repeated_frames_once():
    frames = frames_for(600, 30, 2)
    frames[:, :30] += torch.linspace(0, 0.5, 30) * frames[:, 30:31]

    def degrees(copies, repeats):
        torch.manual_seed(1)
        model = gvp([1], 30, 2, Trajectories(3, bic_penalty=1.0, ridge=1e-9, repeats=repeats))
        model.update(model.accumulate(frames.repeat(copies, 1), torch.zeros(600 * copies, dtype=torch.long)))
        return model.mean_degrees

    assert torch.equal(degrees(5, 5), degrees(1, 1))
    assert degrees(5, 1).sum() > degrees(1, 1).sum() > 0


@pytest.mark.parametrize(
    ("count", "design", "overfits"),
    [
        (30, Trajectories(2, 0), True),
        (30, Trajectories(2, 0, ridge=30), False),
        (30, Trajectories(2, 0, bic_penalty=1), False),
        (600, Trajectories(2, 0), False),
    ],
)
def test_training_warns_where_trajectories_overfit(caplog, count, design, overfits):
    """The frames do not follow the factors, so all that trajectories learn is lost on other frames."""
    torch.manual_seed(0)
    base = Gmm(torch.tensor([1]), torch.ones(1), torch.zeros(1, 8), torch.ones(1, 8))
    hmm = Hmm.untrained(range(1), Topology(1, silence_states=1))
    alignment = Alignment.of(hmm, [hmm.label(np.zeros(count, int), 0, 0)], [count])
    data = AlignedFrames(Ragged.of([frames_for(count, 8, 10).numpy()]), alignment, torch.device("cpu"))
    recipe = GvpRecipe(base, design)
    model = recipe.start(data)
    held_out = frames_for(200, 8, 10)
    held_out[:, -1] = 0  # one SNR, which is scored at once
    before = model.score(held_out).mean()
    for iteration in (1, 2):
        recipe.iterate(model, data, iteration)
    assert (before - model.score(held_out).mean() > 5) == overfits
    assert ("will probably overfit" in caplog.text) == overfits
