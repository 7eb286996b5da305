"""MPE and MMI of the SGMM, PLDA and tied PLDA, against their dense scores and finite differences."""

import inspect

import numpy as np
import pytest
import torch
from toy import CPU, compose_job, spoken_lattice

from tandem.formats import archive
from tandem.frames.ragged import Ragged
from tandem.models import mixtures
from tandem.models.cells import Cells
from tandem.models.sgmm import Sgmm
from tandem.models.subspace_cells import SubspaceCells
from tandem.models.subspace_ebw import SubspaceUpdate
from tandem.search.native import NativeEngine
from tandem.search.options import Weights
from tandem.search.phone_lattice import PhoneLattice, with_path
from tandem.training.alignment import AlignedFrames, Alignment
from tandem.training.criteria import Criterion, LatticeSet, reference_cells
from tandem.training.sequence import ExtendedBaumWelch
from tandem.training.subspace import PldaRecipe, SgmmRecipe, TiedPldaRecipe

WEIGHTS = Weights(3.0)
DIM = 5
UTTERANCES = 60
SHAPE = {"components": 3, "selected": 2, "state_dim": 3, "seed": 0}
RECIPES = {
    "sgmm": SgmmRecipe(**SHAPE, substates=1, iterations=1),
    "plda": PldaRecipe(**SHAPE, frame_dim=2, relevance=1.0, min_frames=5.0),
    "tied_plda": TiedPldaRecipe(**SHAPE, frame_dim=2, relevance=1.0, substates=1, iterations=1),
}


@pytest.fixture(scope="module")
def speech():
    """Small lattices, and frames that depend on the reference's states."""
    torch.manual_seed(0)
    lattices = []
    labels = []
    for seed in range(UTTERANCES):
        hmm, _, lattice, reference = spoken_lattice(seed, WEIGHTS)
        lattices.append(PhoneLattice.of(with_path(lattice, reference), reference, hmm, WEIGHTS))
        labels.append(reference.labels)
    centres = 0.7 * torch.randn(hmm.num_states, DIM)
    states = [reference_cells([lattice]).states.tolist() for lattice in lattices]
    frames = Ragged.of([(centres[own] + torch.randn(len(own), DIM)).numpy() for own in states])
    return lattices, frames.tensors, AlignedFrames(frames, Alignment.of(hmm, labels, frames.lengths), CPU)


@pytest.fixture(scope="module", params=RECIPES)
def model(request, speech):
    data = speech[2]
    recipe = RECIPES[request.param]
    model = recipe.start(data)
    if request.param != "plda":
        model.split(1 + torch.arange(len(data.counts)) % 2, torch.Generator().manual_seed(0))
    recipe.iterate(model, data, 1)
    return model


def lattice_set(speech, name):
    return LatticeSet(speech[0], range(UTTERANCES), Criterion(name, WEIGHTS.lm_weight, NativeEngine(30), 0.5))


def rebuilt(model, name, value):
    """The model, or its factors, with another value for one argument of the constructor."""
    arguments = {own: getattr(model, own) for own in inspect.signature(type(model)).parameters}
    changed = {name: value} if name in arguments else {"factors": rebuilt(model.factors, name, value)}
    return type(model)(**{**arguments, **changed})


def gradients(model, update):
    """For each name of a parameter: its value, and the gradient by it that the update works from."""
    found = {"vectors": (model.vectors, update.vector_gradient(model))}
    if isinstance(model, Sgmm):
        maps, covariances = model.mean_maps, model.covariances
    else:
        factors = model.factors
        maps = torch.cat([factors.between, factors.centres[..., None]], dim=2)
        covariances = factors.within @ factors.within.mT + torch.diag_embed(factors.noise)
    shared = update.component_gradients(model.vector_table(), maps, covariances)
    precisions = covariances.inverse()
    by_maps = precisions @ shared.maps
    by_covariances = precisions @ shared.covariances @ precisions / 2
    if isinstance(model, Sgmm):
        return {**found, "mean_maps": (maps, by_maps), "covariances": (covariances, by_covariances)}
    found["between"] = (factors.between, by_maps[..., :-1])
    found["centres"] = (factors.centres, by_maps[..., -1])
    return {**found, "within": (factors.within, 2 * by_covariances @ factors.within)}


@pytest.mark.parametrize("compiled", [True, False])
def test_the_scores_of_cells_are_those_that_the_search_sees(speech, model, monkeypatch, compiled):
    frames = speech[1][0]
    expected = model.score(frames)
    rows, states = np.indices(expected.shape).reshape(2, -1)
    monkeypatch.setattr(mixtures, "COMPILED", compiled)
    found = SubspaceCells(model).score(frames, Cells(rows, states))
    torch.testing.assert_close(found.view_as(expected), expected, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("name", ["mpe", "mmi"])
def test_the_gradients_equal_finite_differences_of_the_criterion(speech, model, name):
    data, frames = lattice_set(speech, name), speech[1]
    update = SubspaceUpdate(data.accumulate(model, frames).moments, smoothing=0.0, damping=2.0)
    for parameter, (value, gradient) in gradients(model, update).items():
        change = 0.01 * gradient / gradient.norm()
        above, below = (data.measure(rebuilt(model, parameter, value + side), frames) for side in (change, -change))
        expected = float((gradient * change).sum()) / WEIGHTS.lm_weight
        assert (above.criterion - below.criterion) / 2 == pytest.approx(expected, rel=0.02), parameter


@pytest.mark.parametrize(("name", "shared"), [("mpe", True), ("mmi", True), ("mpe", False)])
def test_extended_baum_welch_raises_the_criterion_and_its_model_is_saved_whole(speech, model, tmp_path, name, shared):
    data, frames = lattice_set(speech, name), speech[1]
    ascent = ExtendedBaumWelch(data, frames, data, frames, smoothing=5.0, damping=3.0, shared=shared)
    trained = model
    values = []
    for _ in range(4):
        statistics = data.accumulate(trained, frames)
        values.append(statistics.outcome.criterion)
        trained = ascent.step(trained, statistics)
    assert (np.diff(values) > 0).all()
    assert data.measure(model, frames).criterion == pytest.approx(values[0])
    assert torch.equal(trained.shared_components().precisions, model.shared_components().precisions) != shared
    archive.save(trained, tmp_path / "model")
    torch.testing.assert_close(archive.load(tmp_path / "model").score(frames[0]), trained.score(frames[0]))


@pytest.mark.parametrize(("model", "flatten"), [("gmm_stc", 2.0), ("sgmm", 2.0), ("plda", 1.0), ("tied_plda", 1.0)])
def test_the_acoustic_scale_of_mpe_follows_the_model(model, flatten):
    assert compose_job("system=mpe", f"model={model}").system.objective.flatten == flatten
    assert compose_job("system=sat_mpe", f"model={model}").system.model_of.objective.flatten == flatten
