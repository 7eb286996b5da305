"""Take an LDA+MLLT system to Kaldi, and Kaldi's alignments to Tandem. Kaldi's programs must be on the PATH.

    python scripts/kaldi_exchange.py CORPUS WORK [KEY=VALUE ...]

CORPUS is what plain_corpus.py writes, and the overrides go to both of Tandem's runs. It prints how far Kaldi's scores,
phone times and words are from Tandem's on the test set, and then the error rates of training from Kaldi's triphones.
"""

import os
import sys
from pathlib import Path

import kaldiio
import numpy as np
from kaldi_recipe import Recipe, Sizes, write_table

from tandem import Experiment, Recognizer
from tandem.cli.export import export
from tandem.lexicon.lexicon import POSITIONS
from tandem.search.aligner import Aligner

KALDI_SIZES = Sizes(jobs=1, mono_iterations=20, iterations=15, tri_leaves=500, tri_gaussians=3000)  # for under an hour
BEAM = 40  # of both aligners; within a narrower one they prune different paths
OUR_FRAMES = "'ark:transform-feats exported/mllt.mat ark:ours.ark ark:- |'"
COMPARE = f"""set -e
    gmm-compute-likes exported/final.mdl {OUR_FRAMES} ark:likes.ark
    compile-train-graphs exported/tree exported/final.mdl exported/lang/L.fst ark:text.int ark:- |
    gmm-align-compiled --acoustic-scale=0.1 --transition-scale=0.1 --self-loop-scale=0.1 --beam={BEAM} \
        exported/final.mdl ark:- {OUR_FRAMES} ark:- | ali-to-phones --per-frame exported/final.mdl ark:- ark:phones.ark
"""
DECODE = """set -e; cd exported
    fsttablecompose lang/L_disambig.fst lang/G.fst | fstdeterminizestar --use-log=true | fstminimizeencoded |
    fstcomposecontext --read-disambig-syms=lang/phones/disambig.int ilabels | fstarcsort > CLG.fst
    make-h-transducer --disambig-syms-out=h.int --transition-scale={scale} ilabels tree final.mdl |
    fsttablecompose - CLG.fst | fstdeterminizestar --use-log=true | fstrmsymbols h.int | fstminimizeencoded |
    add-self-loops --self-loop-scale={scale} final.mdl > HCLG.fst
    compute-mfcc-feats --config=mfcc.conf scp:../test.0.wav.scp ark,scp:mfcc.ark,mfcc.scp
    compute-cmvn-stats --spk2utt=ark:../test.0.spk2utt scp:mfcc.scp ark:cmvn.ark
    apply-cmvn $(cat cmvn_opts) --utt2spk=ark:../test.0.utt2spk ark:cmvn.ark scp:mfcc.scp ark:- |
    splice-feats $(cat splice_opts) ark:- ark:- | transform-feats final.mat ark:- ark:- |
    gmm-latgen-faster --acoustic-scale={scale} --beam={beam} --lattice-beam=6 final.mdl HCLG.fst ark:- ark:- |
    lattice-add-penalty --word-ins-penalty={penalty} ark:- ark:- |
    lattice-best-path --acoustic-scale={scale} ark:- ark,t:- | compute-wer --text --mode=all ark:../text.int ark:-
"""


def to_kaldi(recipe, overrides):
    experiment = Experiment(*overrides)
    print_rates("Tandem, from a flat start", experiment.run("own"))
    export(["own/model", "-o", "exported"])
    recognizer = Recognizer.load("own/model")
    frames = experiment.features("system", "test")
    kaldiio.save_ark("ours.ark", {name: rows.numpy() for name, rows in frames.items()})
    numbers = {name: recognizer.lexicon.encode(words) for name, words in experiment.transcripts("test").items()}
    write_table("text.int", {name: " ".join(map(str, words)) for name, words in numbers.items()})
    recipe.run(COMPARE)

    ours = {name: recognizer.model.score(rows).numpy() for name, rows in frames.items()}
    largest = max(np.abs(theirs - ours[name]).max() for name, theirs in kaldiio.load_ark("likes.ark"))
    print(f"The largest difference in {sum(map(np.size, ours.values())):,} log-likelihoods: {largest:.1g}")
    aligner = Aligner(recognizer.model, recognizer.hmm, recognizer.lexicon, recognizer.engine, search={"beam": BEAM})
    paths = aligner(list(frames.values()), [numbers[name] for name in frames])
    phones = {name: recognizer.hmm.labels.phone[path.labels] for name, path in zip(frames, paths)}
    differing = [(theirs - 1) // POSITIONS != phones[name] for name, theirs in kaldiio.load_ark("phones.ark")]
    print(f"Frames with another phone: {sum(map(np.sum, differing))} of {sum(map(len, differing)):,}")
    print(f"Utterances with the same phone times: {len(differing) - sum(map(np.any, differing))} of {len(frames)}")
    weights = recognizer.weights
    (report,) = recipe.run(
        DECODE.format(scale=1 / weights.lm_weight, penalty=weights.insertion_penalty, beam=recognizer.beams.beam)
    )
    print(f"Kaldi, from the audio, with the exported system: {report.splitlines()[0]}", flush=True)


def from_kaldi(recipe, overrides):
    for stage in (recipe.lexicon, recipe.monophones, recipe.triphones):
        stage()
    recipe.run(
        "mkdir tri_ali && gzip < ali.0 > tri_ali/ali.1.gz && cp phones.txt tri_ali && cp model tri_ali/final.mdl"
    )
    experiment = Experiment(*overrides, "+alignment=imported", "steps.imported.path=tri_ali")
    print_rates("Tandem, from Kaldi's alignments", experiment.run("imported"))


def print_rates(name, results):
    rates = (
        f"{part} {scores['wer']} ({scores['errors']} of {scores['words']})" for part, scores in results["sets"].items()
    )
    print(f"{name}: WER {', '.join(rates)}", flush=True)


def main():
    corpus, work, *given = sys.argv[1:]
    corpus = Path(corpus).resolve()
    Path(work).mkdir(parents=True)
    os.chdir(work)
    overrides = ["data=kaldi", f"data.root={corpus}", f"data.lm={corpus / 'lm.arpa'}", "system=lda_stc", *given]
    recipe = Recipe(corpus, KALDI_SIZES)
    recipe.features()
    to_kaldi(recipe, overrides)
    from_kaldi(recipe, overrides)


if __name__ == "__main__":
    main()
