"""The network with an output layer for each corpus."""

import numpy as np
import pytest
import torch
from torch.nn.functional import cross_entropy
from toy import SMALL_TDNN, run_job, toy_overrides, write_corpus

from tandem import Recognizer, TandemError
from tandem.config.compose import compose_job
from tandem.nets.block_softmax import BlockSoftmax
from tandem.nets.losses import CrossEntropy, LatticeFreeMmi
from tandem.nets.state_bigram import StateBigram
from tandem.pipeline.runner import make_runner
from tandem.steps.keys import every_step

SIZES = [3, 5, 2]


def test_the_loss_is_that_of_separate_output_layers():
    outputs = torch.randn(4, 6, sum(SIZES), requires_grad=True)
    targets = torch.randint(-1, sum(SIZES), (4, 6))
    expected = 0
    for first, layer in zip([0, 3, 8], outputs.split(SIZES, dim=2)):
        own = (first <= targets) & (targets < first + layer.shape[2])
        expected += cross_entropy(layer[own], targets[own] - first, reduction="sum") / (targets >= 0).sum()
    loss, _ = BlockSoftmax(CrossEntropy(), SIZES)(outputs, targets)
    torch.testing.assert_close(loss, expected)
    torch.testing.assert_close(torch.autograd.grad(loss, outputs), torch.autograd.grad(expected, outputs))


def test_mmi_leaves_the_other_output_layers_alone():
    outputs = torch.randn(4, 6, sum(SIZES), requires_grad=True)
    targets = torch.randint(3, 8, (4, 6))
    bigram = StateBigram.counted(np.arange(500) % sum(SIZES), sum(SIZES), 1)
    loss, posteriors = BlockSoftmax(LatticeFreeMmi(bigram, 0.8), SIZES)(outputs, targets)
    before, own, after = torch.autograd.grad(loss, outputs)[0].split(SIZES, dim=2)
    assert not before.any()
    assert not after.any()
    assert own.all()
    torch.testing.assert_close(posteriors[..., 3:8].sum(2), torch.ones(4, 6))


@pytest.fixture(scope="module")
def overrides(toy_corpus, tmp_path_factory):
    """Two source corpora with the same ids and speakers. One has its lexicon, and the other three phones."""
    folder = tmp_path_factory.mktemp("sources")
    first = write_corpus(folder / "first", takes=7)
    second = write_corpus(folder / "second", takes=6)
    (second / "lexicon.txt").write_text("AB x y\nCAD z x y\nDB y y\nBCA y z x\n")
    members = [f"+other_data.corpora.{root.name}={{kind:librispeech,root:'{root}'}}" for root in (first, second)]
    short = [f"steps.{step}.model.iterations=6" for step in ("other_mono", "other_tri", "tri", "lda_stc")]
    system = ["system=task_independent", "other_data=pool", *members, *SMALL_TDNN.split(), "steps.tandem.dim=20"]
    short += ["sizes.bootstrap.mono_iterations=9", "sizes.network_speeds=[1.0]", "model.iterations=6"]
    return [*toy_overrides(toy_corpus, folder / "store"), *system, *short, "decode.tune=false"]


def test_a_gmm_on_the_network_of_other_corpora_recognises_and_exports(overrides, toy_corpus, tmp_path):
    results = run_job(tmp_path, *overrides)
    assert results["sets"]["test"]["wer"] < 10
    assert not [warning for warning in results["warnings"] if "no effect" in warning and "other_data" in warning]
    words = (toy_corpus / "test/6/1/6-1.trans.txt").read_text().splitlines()[0].split(" ", 1)[1]
    assert Recognizer.load(tmp_path / "model").transcribe(toy_corpus / "test/6/1/6-1-0.flac") == words


def test_each_corpus_has_its_own_frames_and_block_of_classes(overrides):
    job = compose_job(*overrides)
    runner = make_runner(job)
    network = job.steps["network"]
    assert not [step for step in every_step(network) if step is job.data or step is job.other_data]
    data = network.labelled(runner)
    first, second = (runner.get(task.alignment) for task in network.tasks)
    assert len(first.hmm.phones) == len(second.hmm.phones) + 1
    assert data.outputs == first.hmm.num_states + second.hmm.num_states == runner.get(network).outputs
    assert data.train.targets.tolist() == [*first.states, *(first.hmm.num_states + second.states)]
    frames = [network.features.extract(runner, utterances).rows for utterances in network.training_sets]
    np.testing.assert_array_equal(data.train.frames.rows, np.concatenate(frames))


def test_a_loader_keeps_the_corpora_and_their_speakers_apart(overrides):
    job = compose_job(*overrides, "loader=cuts", "net.loader.sampler.num_buckets=2")
    runner = make_runner(job)
    labelled = job.steps["network"].labelled(runner)
    dataset = job.steps["network"].data_module(runner, labelled).dataset
    assert len(dataset.cuts) == len(labelled.train.frames) == 4 * (7 + 6)
    for number in (0, 4 * 7, 4 * 13 - 1):
        fresh = dataset.speech.frames(dataset.speech.spoken(number))
        np.testing.assert_allclose(fresh, labelled.train.frames[number], atol=1e-4)


@pytest.mark.exhaustive
def test_it_trains_on_two_ranks_from_an_empty_store(overrides, tmp_path):
    results = run_job(tmp_path, *overrides, f"store={tmp_path / 'store'}", "trainer.devices=2", "trainer.threads=1")
    assert results["sets"]["test"]["wer"] < 10


def test_a_corpus_without_dev_only_trains(overrides):
    job = compose_job(*overrides, "+other_data.corpora.first.train_only=true")
    data = job.steps["network"].labelled(make_runner(job))
    assert len(data.validation.frames) == 6
    assert data.validation.targets.min() > data.train.targets[: data.train.frames.offsets[28]].max()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("steps.neural.layer=log_posteriors", "no single output layer"),
        ("steps.network.alignment=${steps.targets}", "alignment does not read corpora"),
        ("net.mmi=0 net.label_smoothing=0.1", "label_smoothing=0"),
        ("+other_data.train_only=true", "no corpus has dev data"),
    ],
)
def test_what_cannot_work_is_refused(overrides, override, message):
    with pytest.raises(TandemError, match=message):
        compose_job(*overrides, *override.split()).steps["network"].check()
