"""What a run does about its features and transcripts: their widths, values that are not finite, and the check."""

import shutil
from typing import ClassVar

import numpy as np
import pytest
import torch
from toy import toy_overrides

from tandem import Features, TandemError, Transform, persistent
from tandem.config.compose import compose_job
from tandem.pipeline.runner import make_runner
from tandem.steps.alignments import Align
from tandem.steps.data import Subset
from tandem.steps.features import Cepstra, Cmvn, Combine, Deltas, Mrasta, Splice
from tandem.steps.front_ends import FilterBank, Mfcc, Msg, Pitch, Plp, Snr


@persistent
class NanAtLength(Transform):
    def __init__(self, length):
        super().__init__()
        self.length = length

    def forward(self, frames):
        return frames * torch.nan if len(frames) == self.length else frames


class Spoilt(Features):
    kind: ClassVar[str] = "spoilt"
    input: Features
    length: int

    @property
    def sources(self):
        return [self.input]

    def build(self, runner):
        return NanAtLength(self.length)


@pytest.fixture(scope="module")
def mono(toy_corpus, tmp_path_factory):
    job = compose_job(*toy_overrides(toy_corpus, tmp_path_factory.mktemp("store")), "system=mono")
    return job, make_runner(job)


def test_the_estimated_widths_are_those_of_the_frames(mono):
    job, runner = mono
    bank = FilterBank(sample_rate=8000, bands=10)
    front_ends = [kind(sample_rate=8000) for kind in (Mfcc, Plp, Msg, Pitch, Snr)]
    derived = [Deltas(input=bank), Splice(input=bank, context=2), Mrasta(input=bank, widths=[1, 2])]
    derived += [Cepstra(input=bank, cepstra=5), Cmvn(input=bank), Combine(inputs=[bank, front_ends[0]])]
    for features in (*front_ends, *derived):
        frames = features.compute(runner, job.steps["dev"])[0]
        assert features.estimated_width(runner) == frames.shape[1], features.kind


def test_nan_features_stop_a_run_at_their_own_stream_and_utterance(mono):
    job, runner = mono
    dev = job.steps["dev"]
    mfcc = Mfcc(sample_rate=8000)
    lengths = mfcc.extract(runner, dev).lengths
    longest = runner.get(dev).utterances[lengths.argmax()]
    features = Cmvn(input=Spoilt(input=mfcc, length=lengths.max()))
    with pytest.raises(TandemError, match=f"^{longest.id}: the feature stream 'spoilt' gives NaN"):
        features.extract(runner, dev)


def test_a_verified_alignment_leaves_out_a_wrong_transcript(mono, toy_corpus, tmp_path, caplog):
    job, runner = mono
    corpus = shutil.copytree(toy_corpus, tmp_path / "corpus")
    transcripts = corpus / "dev/5/1/5-1.trans.txt"
    lines = transcripts.read_text().splitlines()
    wrong = {"AB": "DB", "DB": "AB", "CAD": "BCA", "BCA": "CAD"}
    lines[3] = " ".join(wrong.get(word, word) for word in lines[3].split())
    transcripts.write_text("\n".join(lines))
    dev = compose_job(*toy_overrides(corpus, job.store), "system=mono").steps["dev"]

    trusted = runner.get(Align(system=job.system, data=dev))
    verified = runner.get(Align(system=job.system, data=dev, verify=True))
    assert trusted.aligned == list(range(10))
    assert verified.aligned == [number for number in range(10) if number != 3]
    assert "fit their audio badly, so they get no labels: 5-1-3." in caplog.text
    assert "did not align" not in caplog.text
    assert np.mean(trusted[0] == verified[0]) > 0.95


def test_a_subset_by_minutes_is_the_whole_set_if_that_is_short_enough(toy_corpus, tmp_path):
    job = compose_job(*toy_overrides(toy_corpus, tmp_path))
    runner = make_runner(job)
    train = job.steps["train"]
    assert runner.key(Subset(data=train, minutes=60)) == runner.key(train)
    seconds = [utterance.seconds for utterance in runner.get(Subset(data=train, minutes=0.2)).utterances]
    assert sum(seconds) - max(seconds) < 12 <= sum(seconds)
