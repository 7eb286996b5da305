"""`tandem export`, as Kaldi's own programs read it, and Kaldi's alignments as labels."""

from dataclasses import replace

import kaldiio
import numpy as np
import pytest
import soundfile
import torch
from toy import LEXICON, RATE, triphones

from tandem import Experiment, Recognizer, TandemError
from tandem.cli.export import export
from tandem.cli.transcribe import transcribe
from tandem.export.kaldi_features import feature_files, without_fmllr
from tandem.export.kaldi_lang import write_lang
from tandem.export.kaldi_model import mllt, model_bytes, tree_text
from tandem.features.mfcc import FilterBank, Mfcc
from tandem.features.spectrum import Spectrum
from tandem.hmm.topology import Topology
from tandem.lexicon.lexicon import POSITIONS, UNKNOWN
from tandem.models.fused import Fused
from tandem.models.gmm import Gmm
from tandem.search.aligner import Aligner
from tandem.search.engine_choice import choose_engine
from tandem.transcripts.kaldi_alignments import read_alignments
from tandem.transforms.cmvn import Cmvn
from tandem.transforms.context import Deltas
from tandem.transforms.stream import Stream

SCALES = "--acoustic-scale=0.1 --transition-scale=0.1 --self-loop-scale=0.1"
FRAMES = "'ark:transform-feats mllt.mat ark:feats.ark ark:- |'"
ALIGN = f"""
    compile-train-graphs tree final.mdl lang/L.fst ark:text ark:- |
    gmm-align-compiled {SCALES} --beam=1000 final.mdl ark:- {FRAMES} ark:- | gzip > ali.1.gz
"""
PHONES = "gunzip -c ali.1.gz | ali-to-phones --write-lengths final.mdl ark:- ark,t:-"


def write_inputs(folder, frames, transcripts):
    kaldiio.save_ark(str(folder / "feats.ark"), {name: rows.numpy() for name, rows in frames.items()})
    (folder / "text").write_text("".join(f"{name} {' '.join(map(str, transcripts[name]))}\n" for name in frames))


def phones_and_lengths(printed):
    """By utterance, with our numbers for the phones."""
    rows = (line.replace(";", "").split() for line in printed.splitlines())
    return {
        name: [((int(phone) - 1) // POSITIONS, int(length)) for phone, length in zip(fields[::2], fields[1::2])]
        for name, *fields in rows
    }


def our_phones_and_lengths(hmm, labels):
    spans = hmm.phone_spans(labels)
    return list(zip(spans.unit.tolist(), (spans.end - spans.start).tolist()))


@pytest.fixture(scope="module")
def exported(trained, tmp_path_factory):
    """The folder, with the features and the transcripts of the training set, and the run as an experiment."""
    folder = tmp_path_factory.mktemp("kaldi")
    export([str(trained[0] / "model"), "-o", str(folder)])
    experiment = Experiment(*trained[1])
    lexicon = Recognizer.load(trained[0] / "model").lexicon
    transcripts = {name: lexicon.encode(words) for name, words in experiment.transcripts("train").items()}
    write_inputs(folder, experiment.features("system", "train"), transcripts)
    return folder, experiment


@pytest.mark.parametrize(
    "topology",
    [Topology(silence_states=5), Topology(2, repeats=2, skips=True, short_pause=True), Topology(2, silence_states=1)],
    ids=["usual", "skips and a short pause", "silence of one state"],
)
def test_kaldi_has_our_scores_and_our_phone_times(kaldi, tmp_path, topology):
    """On random frames the best path hangs on every pdf, transition and probability of a pause."""
    hmm = triphones(topology)
    hmm = hmm.with_transitions_from(np.random.default_rng(0).integers(1, len(hmm.labels.state), 3000))
    sizes = torch.randint(1, 4, (hmm.num_states,))
    weights = torch.cat([torch.rand(size).softmax(0) for size in sizes.tolist()])
    shape = (len(weights), 3)
    gmm = Gmm(sizes, weights, torch.randn(shape), 0.5 + torch.rand(shape), rotation=2 * torch.randn(3, 3))
    frames = {f"u{number}": torch.randn(50, 3) @ gmm.rotation.inverse().T for number in range(10)}
    transcripts = {name: torch.randint(UNKNOWN, len(LEXICON.words), (4,)).tolist() for name in frames}
    write_inputs(tmp_path, frames, transcripts)
    write_lang(tmp_path / "lang", LEXICON, hmm, language_model=None)
    (tmp_path / "final.mdl").write_bytes(model_bytes(gmm, hmm))
    (tmp_path / "tree").write_text(tree_text(hmm.tree))
    kaldiio.save_mat(str(tmp_path / "mllt.mat"), mllt(gmm).numpy())

    kaldi(f"gmm-compute-likes final.mdl {FRAMES} ark:likes.ark", tmp_path)
    likes = dict(kaldiio.load_ark(str(tmp_path / "likes.ark")))
    for name, rows in frames.items():
        assert likes[name] == pytest.approx(gmm.score(rows).numpy(), abs=1e-3)

    aligner = Aligner(gmm, hmm, LEXICON, choose_engine("native"), search={"beam": 1000})
    paths = aligner(list(frames.values()), list(transcripts.values()))
    ours = {name: our_phones_and_lengths(hmm, path.labels) for name, path in zip(frames, paths)}
    assert phones_and_lengths(kaldi(ALIGN + PHONES, tmp_path)) == ours

    # Kaldi makes the same transition-ids of the files `topo` and `tree`.
    kaldi("gmm-init-model-flat --dim=3 tree lang/topo flat.mdl", tmp_path)
    assert phones_and_lengths(kaldi(PHONES.replace("final", "flat"), tmp_path)) == ours

    (tmp_path / "lang/phones.txt").rename(tmp_path / "phones.txt")
    for name, phones in read_alignments(tmp_path):
        assert np.diff(phones.starts, append=phones.num_frames).tolist() == [length for _, length in ours.pop(name)]
    assert not ours


def test_kaldi_builds_a_graph_and_recognises_the_words(kaldi, exported):
    folder, _ = exported
    recognised = kaldi(
        f"""
        fsttablecompose lang/L_disambig.fst lang/G.fst | fstdeterminizestar --use-log=true | fstminimizeencoded |
        fstcomposecontext --read-disambig-syms=lang/phones/disambig.int ilabels | fstarcsort > CLG.fst
        make-h-transducer --disambig-syms-out=h.int --transition-scale=0.1 ilabels tree final.mdl |
        fsttablecompose - CLG.fst | fstdeterminizestar --use-log=true | fstrmsymbols h.int |
        add-self-loops --self-loop-scale=0.1 final.mdl > HCLG.fst
        gmm-decode-faster --acoustic-scale=0.1 --beam=30 final.mdl HCLG.fst {FRAMES} ark,t:-
        """,
        folder,
    )
    assert recognised.split() == (folder / "text").read_text().split()


def test_kaldi_finds_our_words_in_a_written_lattice(kaldi, model, timed, tmp_path):
    transcribe([model, timed, "--lattices=kaldi", "-o", str(tmp_path)])
    scale = 1 / Recognizer.load(model).weights.lm_weight
    _, *numbers = kaldi(f"lattice-best-path --acoustic-scale={scale} ark:lattices.txt ark,t:-", tmp_path).split()
    words = {number: word for word, number in map(str.split, (tmp_path / "words.txt").read_text().splitlines())}
    assert [words[number] for number in numbers] == ["CAD", "AB"]


@pytest.mark.parametrize("last", ["projection", "deltas", "deltas and an MLLT"])
def test_kaldi_computes_the_features_from_audio(kaldi, model, toy_corpus, tmp_path, last):
    mfcc = Mfcc(FilterBank(Spectrum(RATE, window_ms=20, dither=0), bands=15, low_hz=60), lifter=10)
    cmvn = Stream(Cmvn(variance=last == "deltas"), [Stream(mfcc, [RATE])])
    transform = without_fmllr(Recognizer.load(model).stream).transform if last == "projection" else Deltas(2, 3)
    stream = Stream(transform, [cmvn])
    samples, _ = soundfile.read(toy_corpus / "test/6/1/6-1-0.flac", dtype="float32")
    soundfile.write(tmp_path / "a.wav", samples, RATE)
    (ours,) = stream(lambda _: [torch.from_numpy(samples)], torch.device("cpu"))
    rotation = (torch.eye(ours.shape[1]) if last == "deltas" else torch.randn(2 * ours.shape[1:])).double()
    for name, content in feature_files(stream, rotation).items():
        (tmp_path / name).write_bytes(content)
    kaldi(
        """
        echo a a.wav | compute-mfcc-feats --config=mfcc.conf scp:- ark:mfcc.ark
        compute-cmvn-stats ark:mfcc.ark ark:cmvn.ark
        apply-cmvn $(cat cmvn_opts) ark:cmvn.ark ark:mfcc.ark ark:- |
        if [ -f final.mat ]
        then splice-feats $(cat splice_opts) ark:- ark:- | transform-feats final.mat ark:- ark:a.ark
        else add-deltas $(cat delta_opts) ark:- ark:a.ark; fi
        """,
        tmp_path,
    )
    ((_, theirs),) = kaldiio.load_ark(str(tmp_path / "a.ark"))
    assert theirs == pytest.approx((ours.double() @ rotation.T).numpy(), abs=0.02)
    assert (tmp_path / "final.mat").exists() == (last != "deltas")


def test_what_kaldi_cannot_take_is_named(model, tmp_path, caplog):
    recognizer = Recognizer.load(model)
    dim = recognizer.model.means.shape[1]
    replace(recognizer, model=Fused([recognizer.model], [dim], [1.0])).save(tmp_path / "fused")
    with pytest.raises(TandemError, match="fused: its acoustic model is of the kind Fused"):
        export([str(tmp_path / "fused"), "-o", str(tmp_path / "out")])
    assert not (tmp_path / "out").exists()

    export([model, "-o", str(tmp_path / "out")])
    assert "Use it with fMLLR" in caplog.text
    assert (tmp_path / "out/final.mat").exists()
    replace(recognizer, stream=Stream(Cmvn(), [recognizer.stream])).save(tmp_path / "other")
    export([str(tmp_path / "other"), "-o", str(tmp_path / "out")])
    assert "Kaldi cannot compute this system's features" in caplog.text
    assert not (tmp_path / "out/final.mat").exists()


def test_kaldis_alignment_comes_back_with_the_same_phones_and_trains_a_system(kaldi, exported, trained):
    folder, original = exported
    theirs = phones_and_lengths(kaldi(ALIGN + PHONES, folder))
    experiment = Experiment(*trained[1], "system=tri", "+alignment=imported", f"steps.imported.path={folder}")
    imported = experiment.alignments("imported")
    ours = original.alignments("system", "train")
    assert len(theirs) == len(imported) == 40
    for name, phones in theirs.items():
        assert imported[name].phones.tolist() == np.repeat(*zip(*phones)).tolist() == ours[name].phones.tolist()
    assert "flat_start" not in {step.kind for step in experiment.plan()}
    results = experiment.run()
    assert results["states"] > 3 * len(experiment.phones()) + 2
    assert results["sets"]["test"]["wer"] < 10
