"""Batches that are made from Lhotse cuts on the fly."""

import pickle
import random
import shutil

import numpy as np
import pytest
import soundfile
import torch
from lhotse import CutSet, MonoCut, Recording, RecordingSet
from toy import CHORDS, RATE, SMALL_TDNN, toy_overrides, write_corpus

from tandem import TandemError
from tandem.config.compose import compose_job
from tandem.distributed.rendezvous import rendezvous
from tandem.pipeline.placement import cluster_environment
from tandem.pipeline.runner import make_runner
from tandem.training.cut_sampling import CutBatches

CUT = "net.loader.cut_transforms"
SPEC = "net.loader.input_transforms.spec_augment"
WARP_ONLY = f"{SPEC}.num_feature_masks=0 {SPEC}.max_frames_mask_fraction=0.02 {SPEC}.p=1"
BY_MONOPHONES = (
    "system=hybrid steps.network.alignment.system=${steps.mono} steps.dev_targets.system=${steps.mono} "
    "sizes.bootstrap.mono_iterations=9 sizes.bootstrap.tri_iterations=2"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A toy corpus with seconds of surplus silence before some utterances, and noise at another sample rate."""
    folder = tmp_path_factory.mktemp("cuts")
    generator = np.random.default_rng(0)
    for path in sorted(write_corpus(folder / "corpus").glob("train/*/*/*.flac"))[::2]:
        samples, _ = soundfile.read(path)
        soundfile.write(path, np.concatenate([np.zeros(3 * RATE), samples]), RATE)
    (folder / "noise").mkdir()
    for number in range(3):
        soundfile.write(folder / f"noise/{number}.wav", 0.1 * generator.normal(size=40000), 2 * RATE)
    return folder


def job_of(folder, overrides="", system=BY_MONOPHONES):
    noisy = ["loader=noisy", f"{CUT}.noise.cuts={folder / 'noise'}", "net.loader.sampler.max_duration=12"]
    toy = toy_overrides(folder / "corpus", folder / "store", batch_size=system == BY_MONOPHONES)
    small = ["net.loader.sampler.num_buckets=2", "sizes.network_speeds=[1.0]"]
    return compose_job(*toy, *system.split(), *noisy, *small, *overrides.split())


def modules_of(job):
    """The data module of the job's network, and its stored frames."""
    runner = make_runner(job)
    network = job.steps["network"]
    labelled = network.labelled(runner)
    return network.data_module(runner, labelled), labelled.train


def epoch_of(module, epoch, rank=0, ranks=1):
    batches = CutBatches(module.sampler, module.dataset.cuts, module.seed, rank, ranks)
    batches.set_epoch(epoch)
    assert len(list(batches)) == len(batches)
    return list(batches)


def phone_accuracy(job, batches):
    """The share of the frames labelled with a chord that are nearest to that chord's mean in the stored frames."""
    runner = make_runner(job)
    network = job.steps["network"]
    stored = network.labelled(runner).train
    hmm = runner.get(network.alignment).hmm
    chords = np.array([hmm.phones.index(phone) for phone in CHORDS])
    stored_phones = hmm.tree.state_phone[stored.targets]
    means = np.stack([stored.frames.rows[stored_phones == chord].mean(0) for chord in chords])
    frames = np.concatenate([batch.frames.rows for batch in batches])
    phones = hmm.tree.state_phone[np.concatenate([batch.targets for batch in batches])]
    nearest = chords[np.square(frames[:, None] - means).sum(2).argmin(1)]
    return (nearest == phones)[np.isin(phones, chords)].mean()


def test_without_transforms_the_batches_are_the_stored_frames_with_their_silence_cut(folder):
    two_speeds = "sizes.network_speeds=[1.0,1.1]"
    job = job_of(folder, f"{CUT}.noise=null {SPEC}=null steps.network.features=${{steps.lda}} {two_speeds}")
    module, stored = modules_of(job)
    assert sum(stored.seconds) - len(stored.frames.rows) / 100 > 30
    seen = []
    for batch in epoch_of(module, 0):
        fresh = module.dataset.labelled(batch)
        numbers = [module.dataset.numbers[name] for name in batch.ids]
        rows = np.concatenate([np.arange(*stored.frames.offsets[number : number + 2]) for number in numbers])
        np.testing.assert_allclose(fresh.frames.rows, stored.frames.rows[rows], atol=1e-4)
        np.testing.assert_array_equal(fresh.targets, stored.targets[rows])
        seen += numbers
    assert sorted(seen) == list(range(2 * 40))


def test_two_ranks_get_other_audio_in_each_epoch_and_the_labels_still_fit(folder):
    job = job_of(folder, f"{CUT}.noise.p=1 {CUT}.noise.pad_to_longest=true {WARP_ONLY} {SPEC}.time_warp_factor=30")
    module, stored = modules_of(job)
    dataset = module.dataset
    by_epoch = [[epoch_of(module, epoch, rank, 2) for rank in (0, 1)] for epoch in (0, 1)]
    assert len({len(batches) for by_rank in by_epoch for batches in by_rank}) == 1
    assert {name for batches in by_epoch[0] for batch in batches for name in batch.ids} == set(dataset.numbers)
    assert not set(by_epoch[0][0][0].ids) & set(by_epoch[0][1][0].ids)

    name = by_epoch[0][0][0].ids[0]
    clean = dataset.speech.spoken(dataset.numbers[name])
    noises = []
    for batches in (*by_epoch[0], *by_epoch[1]):
        with dataset.augmentation.seeded(batches[0].seed):
            (noisy,) = dataset.augmentation.of_audio([clean], dataset.speech.cuts)
        noises.append(noisy.waveform - clean.waveform)
        assert 9.5 < 10 * (clean.waveform.square().sum() / noises[-1].square().sum()).log10() < 21
    assert torch.corrcoef(torch.stack(noises)).triu(1).abs().max() < 0.2

    drawn = [batch for by_rank in by_epoch for batches in by_rank for batch in batches]
    fresh = [dataset.labelled(batch) for batch in drawn]
    unmoved = [
        labelled._replace(targets=np.concatenate([dataset.labels[dataset.numbers[name]] for name in batch.ids]))
        for batch, labelled in zip(drawn, fresh)
    ]
    assert phone_accuracy(job, fresh) > phone_accuracy(job, [stored]) - 0.05
    assert phone_accuracy(job, unmoved) < 0.7


def test_labels_follow_speed_and_padding(folder):
    speed = "{_target_:lhotse.dataset.PerturbSpeed,factors:[0.9,1.1],p:1.0}"
    padding = "{_target_:lhotse.dataset.ExtraPadding,extra_seconds:1.0}"
    job = job_of(folder, f"{SPEC}=null +{CUT}.speed={speed} +{CUT}.padding={padding}")
    module, stored = modules_of(job)
    batch = epoch_of(module, 0)[0]
    fresh = module.dataset.labelled(batch)
    for name, frames, labels in zip(batch.ids, fresh.frames, np.split(fresh.targets, fresh.frames.offsets[1:-1])):
        original = module.dataset.labels[module.dataset.numbers[name]]
        assert len(labels) == len(frames)
        assert abs(len(frames) / len(original) - 1) == pytest.approx(0.1, abs=0.025)
    assert phone_accuracy(job, [fresh]) > phone_accuracy(job, [stored]) - 0.2  # other speeds also move the chords


def test_a_batch_follows_from_its_seed_in_any_process_and_leaves_the_generators_alone(folder):
    module, _ = modules_of(job_of(folder, "net.loader.num_workers=1"))
    first, second = epoch_of(module, 0)[:2]
    in_worker = pickle.loads(pickle.dumps(module.dataset))
    states = random.getstate(), np.random.get_state()[2], torch.get_rng_state().tolist()
    expected = module.dataset[first], module.dataset[second]
    assert (random.getstate(), np.random.get_state()[2], torch.get_rng_state().tolist()) == states
    torch.testing.assert_close(in_worker[second], expected[1], rtol=0, atol=0)
    torch.testing.assert_close(next(iter(module.train_dataloader())), list(expected[0]), rtol=0, atol=0)


@pytest.mark.k2
@pytest.mark.parametrize("ranks", [1, 2, 3, 50])
@pytest.mark.parametrize("sampler", ["DynamicBucketingSampler", "SimpleCutSampler", "DynamicCutSampler"])
def test_all_ranks_have_as_many_batches_in_every_epoch(sampler, ranks):
    seconds = np.random.default_rng(0).uniform(1, 9, 37)
    cuts = CutSet.from_cuts(MonoCut(str(index), 0, float(length), 0) for index, length in enumerate(seconds))
    call = {"_target_": f"lhotse.dataset.{sampler}", "max_duration": 20, "shuffle": True}
    samplers = [CutBatches(call, cuts, 0, rank, ranks) for rank in range(ranks)]
    orders = []
    for epoch in range(3):
        for batches in samplers:
            batches.set_epoch(epoch)
        drawn = [list(batches) for batches in samplers]
        assert {len(batches) for batches in drawn} == {len(samplers[0])}
        orders.append([name for batches in drawn for batch in batches for name in batch.ids])
    assert set(orders[0]) == set(cuts.ids)
    assert orders[0] != orders[1]


def test_the_key_follows_the_noise_and_not_its_place_or_the_workers(folder, tmp_path):
    def key(overrides):
        job = job_of(folder, overrides)
        return make_runner(job).key(job.steps["network"])

    moved = shutil.copytree(folder / "noise", tmp_path / "noise")
    manifest = tmp_path / "noise.jsonl.gz"
    RecordingSet.from_recordings(map(Recording.from_file, sorted(moved.iterdir()))).to_file(manifest)
    usual = key("")
    of_manifest = key(f"{CUT}.noise.cuts={manifest}")
    assert key(f"{CUT}.noise.cuts={moved} net.loader.num_workers=2") == usual
    assert key(f"{CUT}.noise.p=0.4") != usual
    soundfile.write(moved / "0.wav", np.ones(40000) / 2, 2 * RATE)
    assert key(f"{CUT}.noise.cuts={moved}") != usual
    assert key(f"{CUT}.noise.cuts={manifest}") != of_manifest
    module, _ = modules_of(job_of(folder, f"{CUT}.noise.cuts={manifest}"))
    assert module.dataset[epoch_of(module, 0)[0]][0].isfinite().all()


def first_half(cuts):
    return [cut.truncate(duration=cut.duration / 2) for cut in cuts]


def every_other_frame(frames):
    return frames[:, ::2]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        (f"{CUT}.noise.cuts=/nowhere/noise", "noise.cuts: /nowhere/noise does not exist"),
        (f"{CUT}.noise.snr=loud", "cut_transforms.noise failed"),
        ("+net.loader.sampler.rank=0", "follow from trainer.devices"),
        ("+net.loader.sampler.seed=trng", "Give a number as its seed"),
        (f"+{CUT}.half={{_target_:{__name__}.first_half,_partial_:true}}", "was cut off"),
        (f"+{SPEC}2={{_target_:{__name__}.every_other_frame,_partial_:true}}", "Keep their shape"),
    ],
)
def test_mistakes_are_explained(folder, override, message):
    def first_batch():
        module, _ = modules_of(job_of(folder, override))
        return module.dataset[epoch_of(module, 0)[0]]

    with pytest.raises(TandemError, match=message):
        first_batch()


def curves_of(runner, step):
    runner.get(step)
    return [values for _, values in runner.store.record(runner.entry(step))["curves"]]


def test_a_tdnn_trains_on_two_ranks_with_buckets_noise_and_spec_augment(folder):
    job = job_of(folder, f"net=tdnn {SMALL_TDNN} net.epochs=6 net.loader.sampler.max_duration=6 trainer.devices=2")
    with cluster_environment(job) as environment, rendezvous(environment) as broadcasts:
        curves = curves_of(make_runner(job, broadcasts=broadcasts), job.steps["network"])
    assert curves[-1]["validation_accuracy"] > 0.6


def test_a_lightning_module_of_transcripts_gets_its_usual_batches(folder):
    job = job_of(folder, system="system=ctc")
    module, _ = modules_of(job)
    drawn = epoch_of(module, 0)[0]
    fresh = module.dataset[drawn]
    stored = module.train[np.array([module.dataset.numbers[name] for name in drawn.ids])]
    assert fresh.keys() == stored.keys()
    assert fresh["texts"] == stored["texts"]
    assert torch.equal(fresh["tokens"], stored["tokens"])
    assert fresh["frames"].shape == stored["frames"].shape
    assert not torch.allclose(fresh["frames"], stored["frames"])
