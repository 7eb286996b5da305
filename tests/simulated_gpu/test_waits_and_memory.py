"""How often each pass would wait for a GPU, and how much of its memory scoring takes."""

import copy

import numpy as np
import pytest
import torch
from simulated_gpu.device import DEVICE, watching
from toy import CPU, run_job, some_exhaustive, toy_overrides

from tandem.config.compose import compose_job
from tandem.frames.ragged import Ragged
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.models.gmm import Gmm
from tandem.models.gvp import Trajectories
from tandem.pipeline.passes import dev_lattices
from tandem.pipeline.runner import make_runner
from tandem.runtime.device_memory import DEFAULT_GIGABYTES, DEVICE_MEMORY
from tandem.steps.alignments import Align
from tandem.training.alignment import AlignedFrames, Alignment
from tandem.training.criteria import LatticeSet
from tandem.training.gvp import GvpRecipe
from tandem.training.subspace import PldaRecipe, SgmmRecipe
from tandem.transforms.stc import accumulate_stc, apply_stc, estimate_stc

TRAIN_UTTERANCES = 40
STATES = 50


@pytest.fixture(scope="module")
def toy(toy_corpus, tmp_path_factory):
    return toy_overrides(toy_corpus, tmp_path_factory.mktemp("store"))


@pytest.fixture(autouse=True)
def _the_usual_bound():
    yield
    DEVICE_MEMORY.limit(DEFAULT_GIGABYTES)


def aligned_frames(device, dim, count=2000):
    random = np.random.default_rng(0)
    states = random.integers(STATES, size=count)
    frames = random.normal(size=(count, dim)) + random.normal(size=(STATES, dim))[states]
    hmm = Hmm.untrained(range(STATES), Topology(1, silence_states=1))
    alignment = Alignment.of(hmm, [hmm.label(states, 0, 0)], [count])
    return AlignedFrames(Ragged.of([frames.astype(np.float32)]), alignment, device)


def random_gmm(dim, each=3):
    count = STATES * each
    weights = torch.full((count,), 1 / each)
    return Gmm(torch.full((STATES,), each), weights, torch.randn(count, dim), torch.rand(count, dim) + 0.5)


QUICK_SYSTEMS = ["lda_stc", "lda_stc model=sgmm", "lda_stc model=plda", "hybrid"]


@pytest.mark.parametrize("system", some_exhaustive([*QUICK_SYSTEMS, "tandem model=gvp"], always=QUICK_SYSTEMS))
def test_alignment_and_decoding_wait_less_than_once_for_an_utterance(toy, system):
    job = compose_job(*toy, *f"system={system} sizes.epochs=1".split())
    runner = make_runner(job)
    train = job.system.tying.utterances
    alignment = Align(system=job.system, data=train)
    lattices = dev_lattices(job, runner).replace(data=train)
    runner.get(lattices)  # trains all that the passes read
    for one_pass in (lambda: alignment.build(runner), lambda: list(lattices.rows(runner))):
        with watching() as usage:
            one_pass()
        assert 0 < usage.synchronisations < TRAIN_UTTERANCES, usage.waits


def test_storing_features_waits_once_for_an_utterance(toy_corpus, tmp_path, usage_by_kind):
    run_job(tmp_path, *toy_overrides(toy_corpus, tmp_path / "store"), "system=lda_stc")
    of_train = [usage for step, usage in usage_by_kind["extract"] if step.data.name in ("train", "perturbed")]
    assert of_train
    for usage in of_train:
        assert usage.waits.most_common(1)[0][1] <= TRAIN_UTTERANCES
        assert usage.synchronisations < TRAIN_UTTERANCES + 10, usage.waits  # the rest move the transform


@pytest.mark.parametrize("model", some_exhaustive(["gmm_stc", "plda", "sgmm", "tied_plda"], always=["gmm_stc", "plda"]))
def test_sequence_statistics_wait_less_than_once_for_an_utterance(toy, tmp_path, monkeypatch, model):
    waits_each = []
    accumulate = LatticeSet.accumulate

    def watched(lattices, model, frames):
        with watching() as usage:
            statistics = accumulate(lattices, model, frames)
        waits_each.append(usage.synchronisations / len(lattices.utterances))
        return statistics

    monkeypatch.setattr(LatticeSet, "accumulate", watched)
    results = run_job(tmp_path, *toy, "system=mpe", f"model={model}", "steps.objective.iterations=2")
    assert 0 < max(waits_each) < 1
    assert results["sets"]["test"]["wer"] < 20


def test_an_mllt_estimate_waits_a_few_times_and_equals_the_cpus():
    model = random_gmm(40)
    rotations = []
    for device in (CPU, DEVICE):
        data = aligned_frames(device, 40)
        moved = copy.deepcopy(model).to(device)
        with watching() as usage:
            apply_stc(moved, estimate_stc(accumulate_stc(moved, *data.take(np.arange(2000)))))
        rotations.append(moved.rotation.cpu())
    assert usage.synchronisations <= 10, usage.waits
    torch.testing.assert_close(*rotations, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("design", [Trajectories(2), Trajectories(2, 2, bic_penalty=0.1)])
def test_gvp_training_waits_for_no_state_and_equals_the_cpus(design):
    base = random_gmm(4, each=1)
    models = []
    for device in (CPU, DEVICE):
        data = aligned_frames(device, 4 + 2, count=10_000)
        recipe = GvpRecipe(copy.deepcopy(base), design)
        model = recipe.start(data)
        for iteration in (1, 2):
            with watching() as usage:
                recipe.iterate(model, data, iteration)
        models.append(model.cpu())
    assert usage.synchronisations < STATES / 5, usage.waits
    torch.testing.assert_close(*(model.state_dict() for model in models), atol=2e-3, rtol=2e-3)


def subspace_model(recipe):
    data = aligned_frames(CPU, 12)
    model = recipe.start(data)
    recipe.iterate(model, data, 1)
    return model


SHAPE = {"components": 16, "selected": 8, "seed": 0}
MODELS = {
    "gmm": lambda: random_gmm(12, each=40),
    "sgmm": lambda: subspace_model(SgmmRecipe(**SHAPE, state_dim=6, substates=STATES, iterations=1)),
    "plda": lambda: subspace_model(PldaRecipe(**SHAPE, state_dim=6, frame_dim=2, relevance=1.0, min_frames=1.0)),
}


@pytest.mark.parametrize("name", MODELS)
def test_scoring_keeps_to_its_half_of_the_memory_and_equals_the_cpus(name):
    model = MODELS[name]()
    frames = torch.randn(4000, 12)
    expected = model.score(frames)
    on_device = (model.to(DEVICE), frames.to(DEVICE))
    peaks = []
    for gigabytes in (1.0, 0.01):
        DEVICE_MEMORY.limit(gigabytes)
        with watching() as usage:
            scores = type(model).score(*on_device)
        torch.testing.assert_close(scores.cpu(), expected, atol=1e-2, rtol=1e-4)
        peaks.append(usage.peak_bytes - 2 * expected.nbytes)  # the result, and the blocks that it is joined from
    assert peaks[1] < 5e6 < peaks[0]


def test_stored_frames_are_uploaded_once_until_others_need_the_room(tmp_path):
    def uploaded(name):
        with watching() as usage:
            first, second = Ragged.read(tmp_path / name).tensors_on(DEVICE)
        assert (first.device, float(first.max()), float(second.min())) == (DEVICE, 0, 1)
        return usage.uploaded_bytes

    for name, count in {"a": 50, "b": 50, "c": 50, "large": 500}.items():
        Ragged.write(tmp_path / name, [np.zeros((count, 10), np.float32), np.ones((count, 10), np.float32)])
    DEVICE_MEMORY.limit(2 * 9000 / 1e9)
    assert [uploaded(name) for name in "abab"] == [4000, 4000, 0, 0]
    assert [uploaded("large"), uploaded("large"), uploaded("a")] == [40_000, 40_000, 0]
    assert [uploaded(name) for name in "cab"] == [4000, 0, 4000]
