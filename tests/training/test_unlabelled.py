"""Stretches of an alignment that no step trains on."""

import shutil
from typing import ClassVar

import numpy as np
import pytest
import soundfile
import torch
from toy import RATE, speak, toy_overrides

from tandem import Features
from tandem.config.compose import compose_job
from tandem.frames.labelled import LabelledFrames
from tandem.frames.ragged import Ragged
from tandem.pipeline.runner import make_runner
from tandem.steps.alignments import Align, Convert, Tie
from tandem.steps.features import Lda
from tandem.steps.front_ends import Mfcc
from tandem.steps.roles import Aligned
from tandem.training.utterance_batches import WholeUtterances

LACKS_SPEECH = 2
HAS_UNSPOKEN_WORDS = 5


class SpoiltInGaps(Features):
    kind: ClassVar[str] = "spoilt_in_gaps"
    input: Features
    alignment: Aligned

    @property
    def sources(self):
        return [self.input]

    def build(self, runner):
        return self.input.build(runner)

    def compute(self, runner, data):
        alignment = runner.get(self.alignment)
        gaps = [torch.from_numpy(~alignment.is_labelled(index)) for index in range(len(alignment.offsets) - 1)]
        return [frames + 1000 * gap[:, None] for frames, gap in zip(self.input.frames(runner, data), gaps)]


@pytest.fixture(scope="module")
def faulty(toy_corpus, tmp_path_factory):
    """A job, its runner, the lenient alignment of its training set, and the times of the speech that a text lacks."""
    folder = tmp_path_factory.mktemp("faulty")
    corpus = shutil.copytree(toy_corpus, folder / "corpus")
    random = np.random.default_rng(0)
    parts = [speak(words, random) for words in (["AB", "CAD"], ["DB", "BCA", "DB", "BCA", "DB"], ["CAD", "AB"])]
    soundfile.write(corpus / f"train/1/1/1-1-{LACKS_SPEECH}.flac", np.concatenate(parts), RATE)
    soundfile.write(corpus / f"train/1/1/1-1-{HAS_UNSPOKEN_WORDS}.flac", np.append(parts[0], parts[2]), RATE)
    lines = (transcripts := corpus / "train/1/1/1-1.trans.txt").read_text().splitlines()
    lines[LACKS_SPEECH] = f"1-1-{LACKS_SPEECH} AB CAD CAD AB"
    lines[HAS_UNSPOKEN_WORDS] = f"1-1-{HAS_UNSPOKEN_WORDS} AB CAD DB BCA DB BCA DB CAD AB"
    transcripts.write_text("\n".join(lines))
    job = compose_job(*toy_overrides(corpus, folder / "store"), "system=mono", "sizes.mono_utterances=25")
    step = Align(system=job.system, data=job.steps["train"], lenient=True)
    return job, make_runner(job), step, np.cumsum([len(part) / RATE for part in parts[:2]])


def gap_times(alignment, utterance):
    return alignment.clock.times(len(alignment[utterance]))[~alignment.is_labelled(utterance)][[0, -1]]


def test_a_lenient_alignment_leaves_the_faults_unlabelled_on_any_clock(faulty, caplog):
    _, runner, step, (start, end) = faulty
    alignment = runner.get(step)
    assert alignment.aligned == list(range(40))
    assert [index for index in range(40) if alignment.has_gaps(index)] == [LACKS_SPEECH, HAS_UNSPOKEN_WORDS]
    assert gap_times(alignment, LACKS_SPEECH) == pytest.approx([start + 0.15, end - 0.17], abs=0.12)
    assert np.array_equal(alignment.states < 0, alignment.unlabelled)
    assert "are not trained on: 1-1-2, 1-1-5" in caplog.text
    converted = runner.get(Convert(alignment=step, features=Mfcc(sample_rate=RATE, shift_ms=20)))
    assert gap_times(converted, LACKS_SPEECH) == pytest.approx(gap_times(alignment, LACKS_SPEECH), abs=0.02)


def test_the_unlabelled_frames_reach_no_tree_projection_or_model(faulty):
    job, runner, step, _ = faulty
    results = []
    for features in (job.steps["deltas"], SpoiltInGaps(input=job.steps["deltas"], alignment=step)):
        tree = Tie(alignment=step, features=features, states=30)
        system = job.system.replace(
            features=features, alignment=tree, model=job.system.model.replace(iterations=2, realign=(2,))
        )
        model, hmm = runner.get(system)
        projection = runner.get(Lda(input=features, alignment=tree, dim=4, context=0))
        probe = torch.ones(1, 39)
        results.append((runner.get(tree).labels, hmm.transitions, model.score(probe), projection(probe)))
    for clean, spoilt in zip(*results):
        np.testing.assert_allclose(clean, spoilt, rtol=1e-5)
    later = runner.get(Align(system=system.replace(features=job.steps["deltas"]), data=job.steps["train"]))
    assert [index for index in range(40) if later.has_gaps(index)] == [LACKS_SPEECH, HAS_UNSPOKEN_WORDS]


def test_a_network_takes_an_utterance_that_starts_unlabelled():
    frames = Ragged.of([np.zeros((2, 1), np.float32)] * 3)
    partly = np.array([-1, 0, -1, -1, 0, 0])
    assert [cut.id for cut in WholeUtterances(frames, partly, [1.0] * 3, 10).cuts] == ["0", "2"]
    assert LabelledFrames(frames, partly, [1.0] * 3).has_gaps
    assert not LabelledFrames(frames, np.array([0, 0, -1, -1, 0, 0]), [1.0] * 3).has_gaps
