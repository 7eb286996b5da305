"""Train and decode an LDA+MLLT or SAT system with Kaldi's own programs, which must be on the PATH.

    python scripts/kaldi_recipe.py CORPUS WORK [NAME=N ...]

CORPUS is what plain_corpus.py writes, and the names are those of ``Sizes``. The stages and their settings are those of
Kaldi's standard recipes: monophones, triphones on deltas, and triphones on LDA+MLLT, all from 13 MFCCs less the
speaker's mean. With sat=1 speaker-adaptive training follows, as in train_sat.sh, and decoding is as in decode_fmllr.sh.
The weights are chosen on dev. WORK gets dev.hyp, test.hyp, seconds.json and the programs' log.
"""

import json
import os
import shlex
import subprocess
import sys
import time
import wave
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import NamedTuple

from kaldi_language import UNKNOWN, write_language

MONO_REALIGN = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20, 23, 26, 29, 32, 35, 38)
TRI_REALIGN = (10, 20, 30)
MLLT_ITERATIONS = (2, 4, 6, 12)
FMLLR_ITERATIONS = (2, 4, 6, 12)
LAST_ITERATIONS = 10  # in which the number of Gaussians stays as it is
SCALES = "--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1"
ACOUSTIC_SCALE = "--acoustic-scale=0.083333"
SEARCH = f"gmm-latgen-faster --lattice-beam=6 {ACOUSTIC_SCALE} --allow-partial=true"
TEST_SILENCE_WEIGHT = 0.01  # in fMLLR; in training it is 0
LEAST_LM_WEIGHT = 7
INSERTION_PENALTIES = (0.0, 0.5, 1.0)
LOG_LINES_SHOWN = 15

# In a command, JOB stands for a job's number.
NORMALISED = "apply-cmvn --utt2spk=ark:{set}.JOB.utt2spk scp:{set}.JOB.cmvn.scp scp:{set}.JOB.feats.scp ark:-"
DELTAS = "'ark,s,cs:" + NORMALISED + " | add-deltas ark:- ark:- |'"
SPLICE = " | splice-feats --left-context=3 --right-context=3 ark:- ark:- |"
SPLICED = "'ark,s,cs:" + NORMALISED + SPLICE + "'"
PROJECTED = "'ark,s,cs:" + NORMALISED + SPLICE + " transform-feats lda.mat ark:- ark:- |'"
ADAPTED = PROJECTED[:-1] + " transform-feats --utt2spk=ark:{set}.JOB.utt2spk ark:{set}.JOB.fmllr ark:- ark:- |'"
BY_SPEAKER = "--spk2utt=ark:{set}.JOB.spk2utt"


class Sizes(NamedTuple):
    """The defaults suit five hours of LibriSpeech."""

    jobs: int = len(os.sched_getaffinity(0))
    mono_utterances: int = 500
    mono_iterations: int = 40
    mono_gaussians: int = 1000
    iterations: int = 35
    tri_leaves: int = 2000
    tri_gaussians: int = 10_000
    leaves: int = 2500
    gaussians: int = 15_000
    beam: int = 13
    most_lm_weight: int = 17
    sat: int = 0


class Recipe:
    """The stages, in the current folder. ``model``, ``tree`` and ``ali.JOB`` are always the latest."""

    def __init__(self, corpus, sizes):
        self.corpus = corpus
        self.sizes = sizes
        self.jobs = {}  # by set
        self.words, silent_phones = write_language(corpus / "lexicon.txt", Path())
        self.silent = ":".join(map(str, silent_phones))
        self.silence = silent_phones[0]

    def run(self, *commands):
        """Run shell commands at once, as many as there are jobs. Returns what each printed."""

        def run_one(command):
            with open("log", "a") as log:
                return subprocess.run(["bash", "-o", "pipefail", "-c", command], stdout=subprocess.PIPE, stderr=log)

        with ThreadPoolExecutor(self.sizes.jobs) as pool:
            results = list(pool.map(run_one, commands))
        for command, result in zip(commands, results):
            if result.returncode:
                last_lines = Path("log").read_text(errors="replace").splitlines()[-LOG_LINES_SHOWN:]
                sys.exit("\n".join([*last_lines, f"This failed: {command}"]))
        return [result.stdout.decode() for result in results]

    def each(self, name, command):
        """Run ``command`` for each job of the set ``name``."""
        return self.run(*(command.format(set=name).replace("JOB", str(job)) for job in range(self.jobs[name])))

    def files(self, name, prefix):
        return " ".join(f"{prefix}.{job}" for job in range(self.jobs[name]))

    def table(self, name, file):
        return dict(line.partition(" ")[::2] for line in (self.corpus / name / file).read_text("utf-8").splitlines())

    def divide(self, name, source, utterances):
        """Make the set ``name`` of some ``utterances`` of ``source``, with whole speakers for each job."""
        speakers, paths, texts = (self.table(source, file) for file in ("utt2spk", "wav.scp", "text"))
        by_speaker = {}
        for utterance in sorted(utterances):
            by_speaker.setdefault(speakers[utterance], []).append(utterance)
        self.jobs[name] = min(self.sizes.jobs, len(by_speaker))
        for job in range(self.jobs[name]):
            own = dict(list(by_speaker.items())[job :: self.jobs[name]])
            members = [utterance for group in own.values() for utterance in group]
            write_table(f"{name}.{job}.spk2utt", {speaker: " ".join(group) for speaker, group in own.items()})
            write_table(f"{name}.{job}.utt2spk", {member: speakers[member] for member in members})
            write_table(f"{name}.{job}.wav.scp", {member: paths[member] for member in members})
            write_table(f"{name}.{job}.text", {member: self.numbered(texts[member]) for member in members})

    def numbered(self, text):
        return " ".join(str(self.words.get(word, self.words[UNKNOWN])) for word in text.split())

    def features(self):
        for name in ("train", "dev", "test"):
            paths = self.table(name, "wav.scp")
            self.divide(name, name, paths)
            with wave.open(next(iter(paths.values()))) as audio:
                rate = audio.getframerate()
            self.each(
                name,
                f"compute-mfcc-feats --use-energy=false --sample-frequency={rate} scp:{{set}}.JOB.wav.scp ark:- | "
                "copy-feats --compress=true ark:- ark,scp:{set}.JOB.feats,{set}.JOB.feats.scp && "
                "compute-cmvn-stats --spk2utt=ark:{set}.JOB.spk2utt scp:{set}.JOB.feats.scp "
                "ark,scp:{set}.JOB.cmvn,{set}.JOB.cmvn.scp",
            )
        seconds = self.table("train", "utt2dur")
        shortest = sorted(seconds, key=lambda utterance: float(seconds[utterance]))[: self.sizes.mono_utterances]
        self.divide("short", "train", shortest)
        self.each(
            "short",
            "cat train.*.cmvn.scp | LC_ALL=C sort > short.JOB.cmvn.scp && cat train.*.feats.scp | LC_ALL=C sort | "
            "LC_ALL=C join -o 1.1,1.2 - short.JOB.utt2spk > short.JOB.feats.scp",
        )

    def lexicon(self):
        compile_text = "fstcompile --isymbols=phones.txt --osymbols=words.txt"
        self.run(*(f"{compile_text} {L}.txt | fstarcsort --sort_type=olabel > {L}.fst" for L in ("L", "L_disambig")))

    def monophones(self):
        first_features = DELTAS.format(set="short").replace("JOB", "0")
        self.run(f"gmm-init-mono --shared-phones=sets.int --train-feats={first_features} topo 39 model tree")
        self.training_graphs("short")
        self.each("short", f"align-equal-compiled ark:graphs.JOB {DELTAS} ark:ali.JOB")
        (gaussians,) = self.run("gmm-info model | grep gaussians")
        first_gaussians = int(gaussians.split()[-1])
        self.update("short", DELTAS, f"--min-gaussian-occupancy=3 --mix-up={first_gaussians}")
        for iteration, count in growth(self.sizes.mono_iterations, first_gaussians, self.sizes.mono_gaussians):
            if iteration in MONO_REALIGN:
                self.align("short", DELTAS, beam=6 if iteration == 1 else 10, boost=1.25)
            self.update("short", DELTAS, f"--mix-up={count}")
        self.training_graphs("train")
        self.align("train", DELTAS, boost=1.25)

    def triphones(self):
        self.tie(DELTAS, self.sizes.tri_leaves)
        for iteration, count in growth(self.sizes.iterations, self.sizes.tri_leaves, self.sizes.tri_gaussians):
            if iteration in TRI_REALIGN:
                self.align("train", DELTAS, boost=1.25)
            self.update("train", DELTAS, f"--mix-up={count}")
        self.align("train", DELTAS)

    def lda_mllt(self):
        speech_posteriors = self.aligned_posteriors()
        statistics = self.files("train", "acc")
        self.each("train", f"{speech_posteriors} | acc-lda --rand-prune=4.0 model {SPLICED} ark,s,cs:- acc.JOB")
        self.run(f"est-lda --dim=40 lda.mat {statistics}")
        self.tie(PROJECTED, self.sizes.leaves)
        for iteration, count in growth(self.sizes.iterations, self.sizes.leaves, self.sizes.gaussians):
            if iteration in TRI_REALIGN:
                self.align("train", PROJECTED)
            if iteration in MLLT_ITERATIONS:
                accumulate = f"gmm-acc-mllt --rand-prune=4.0 model {PROJECTED} ark:- acc.JOB"
                self.each("train", f"{speech_posteriors} | {accumulate}")
                self.run(
                    f"est-mllt mllt.mat {statistics} && gmm-transform-means mllt.mat model model && "
                    "compose-transforms --print-args=false mllt.mat lda.mat lda.mat"
                )
            self.update("train", PROJECTED, f"--mix-up={count}")

    def sat(self):
        self.align("train", PROJECTED)
        estimate = f"gmm-est-fmllr {BY_SPEAKER} model {PROJECTED} ark:- ark:{{set}}.JOB.fmllr"
        self.each("train", f"{self.aligned_posteriors()} | {estimate}")
        self.tie(ADAPTED, self.sizes.leaves)
        for iteration, count in growth(self.sizes.iterations, self.sizes.leaves, self.sizes.gaussians):
            if iteration in TRI_REALIGN:
                self.align("train", ADAPTED)
            if iteration in FMLLR_ITERATIONS:
                self.refine_transforms("train", self.aligned_posteriors())
            self.update("train", ADAPTED, f"--mix-up={count}", power=0.2)
        # The model for the first pass: the same Gaussians' posteriors, and the moments of the unadapted frames.
        accumulate = f"gmm-acc-stats-twofeats model {ADAPTED} {PROJECTED} ark,s,cs:- acc.JOB"
        self.each("train", f"ali-to-post ark:ali.JOB ark:- | {accumulate}")
        statistics = f"'gmm-sum-accs - {self.files('train', 'acc')} |'"
        self.run(f"gmm-est --remove-low-count-gaussians=false model {statistics} alignment_model")

    def aligned_posteriors(self):
        """The command that prints the states of ``ali.JOB`` as posteriors, without silence."""
        return f"ali-to-post ark:ali.JOB ark:- | weight-silence-post 0.0 {self.silent} model ark:- ark:-"

    def refine_transforms(self, name, posteriors):
        """Put a further fMLLR on top of each speaker's. The command ``posteriors`` prints those of the states."""
        self.each(
            name,
            f"{posteriors} | gmm-est-fmllr {BY_SPEAKER} model {ADAPTED} ark,s,cs:- ark:further.JOB && "
            "compose-transforms --b-is-affine=true ark:further.JOB ark:{set}.JOB.fmllr ark:composed.JOB && "
            "mv composed.JOB {set}.JOB.fmllr",
        )

    def training_graphs(self, name):
        self.each(name, "compile-train-graphs tree model L.fst ark:{set}.JOB.text ark:graphs.JOB")

    def align(self, name, features, beam=10, boost=1.0):
        model = f"'gmm-boost-silence --boost={boost} {self.silence} model - |'"
        beams = f"--beam={beam} --retry-beam={4 * beam}"
        self.each(name, f"gmm-align-compiled {SCALES} {beams} {model} ark:graphs.JOB {features} ark:ali.JOB")

    def update(self, name, features, options, power=0.25):
        self.each(name, f"gmm-acc-stats-ali model {features} ark,s,cs:ali.JOB acc.JOB")
        self.run(f"gmm-est --power={power} {options} model 'gmm-sum-accs - {self.files(name, 'acc')} |' model")

    def tie(self, features, leaves):
        """Build a tree and its first model, and convert the alignments and the training graphs to it."""
        self.each("train", f"acc-tree-stats --ci-phones={self.silent} model {features} ark:ali.JOB acc.JOB")
        steps = [
            f"sum-tree-stats tree.acc {self.files('train', 'acc')}",
            "cluster-phones tree.acc sets.int questions.int",
            "cat extra_questions.int >> questions.int",
            "compile-questions topo questions.int questions",
            f"build-tree --max-leaves={leaves} --cluster-thresh=-1 tree.acc roots.int questions topo tree",
            "mv model old_model",
            "gmm-init-model --write-occs=counts tree tree.acc topo model",
            f"gmm-mixup --mix-up={leaves} model counts model",
        ]
        self.run(" && ".join(steps))
        self.each("train", "convert-ali old_model model tree ark:ali.JOB ark:new.JOB && mv new.JOB ali.JOB")
        self.training_graphs("train")

    def graph(self):
        arpa = shlex.quote(str(self.corpus / "lm.arpa"))
        steps = [
            f"arpa2fst --disambig-symbol='#0' --read-symbol-table=words.txt {arpa} G.fst",
            "fsttablecompose L_disambig.fst G.fst | fstdeterminizestar --use-log=true | fstminimizeencoded | "
            "fstpushspecial > LG.fst",
            "fstcomposecontext --read-disambig-syms=disambig.int --write-disambig-syms=context_disambig.int "
            "ilabels LG.fst | fstarcsort --sort_type=ilabel > CLG.fst",
            "make-h-transducer --disambig-syms-out=h_disambig.int --transition-scale=1.0 ilabels tree model > H.fst",
            "fsttablecompose H.fst CLG.fst | fstdeterminizestar --use-log=true | fstrmsymbols h_disambig.int | "
            "fstrmepslocal | fstminimizeencoded | add-self-loops --self-loop-scale=0.1 --reorder=true model | "
            "fstconvert --fst_type=const > HCLG.fst",
        ]
        self.run(" && ".join(steps))

    def search(self, name):
        beams = f"--beam={self.sizes.beam} --max-active=7000"
        self.each(name, f"{SEARCH} {beams} model HCLG.fst {PROJECTED} ark:{{set}}.JOB.lattices")

    def adapted_search(self, name):
        """A narrow unadapted search, fMLLR, the full search, fMLLR again, and rescoring of its lattices."""
        posteriors = (
            f"lattice-to-post {ACOUSTIC_SCALE} ark:- ark:- | "
            f"weight-silence-post {TEST_SILENCE_WEIGHT} {self.silent} model ark:- ark:-"
        )
        self.each(
            name,
            f"{SEARCH} --beam=10 --max-active=2000 alignment_model HCLG.fst {PROJECTED} ark:- | {posteriors} | "
            f"gmm-post-to-gpost alignment_model {PROJECTED} ark:- ark:- | "
            f"gmm-est-fmllr-gpost {BY_SPEAKER} model {PROJECTED} ark,s,cs:- ark:{{set}}.JOB.fmllr",
        )
        beams = f"--beam={self.sizes.beam} --max-active=7000"
        self.each(name, f"{SEARCH} {beams} --determinize-lattice=false model HCLG.fst {ADAPTED} ark:raw.JOB")
        determinise = f"lattice-determinize-pruned {ACOUSTIC_SCALE}"
        self.refine_transforms(name, f"{determinise} --beam=4 ark:raw.JOB ark:- | {posteriors}")
        rescore = f"gmm-rescore-lattice model ark:raw.JOB {ADAPTED} ark:-"
        self.each(name, f"{rescore} | {determinise} --beam=6 ark:- ark:{{set}}.JOB.lattices && rm raw.JOB")

    def decoding(self):
        search = self.adapted_search if self.sizes.sat else self.search
        for name in ("dev", "test"):
            search(name)
        self.run("cat dev.*.text > dev.reference")
        lm_weights = range(LEAST_LM_WEIGHT, self.sizes.most_lm_weight + 1)
        grid = list(product(lm_weights, INSERTION_PENALTIES))
        count_errors = "compute-wer --text --mode=all ark:dev.reference ark:-"
        reports = self.run(*(f"{best_paths('dev', *weights)} | {count_errors}" for weights in grid))
        wers = [float(report.partition("%WER")[2].split()[0]) for report in reports]
        lm_weight, penalty = grid[wers.index(min(wers))]
        print(f"kaldi LM weight: {lm_weight}, insertion penalty: {penalty}", flush=True)
        words = list(self.words)
        for name in ("dev", "test"):
            (paths,) = self.run(best_paths(name, lm_weight, penalty))
            rows = (line.split() for line in paths.splitlines())
            write_table(f"{name}.hyp", {key: " ".join(words[int(word)] for word in path) for key, *path in rows})


def best_paths(name, lm_weight, penalty):
    return (
        f"cat {name}.*.lattices | lattice-scale --inv-acoustic-scale={lm_weight} ark:- ark:- | "
        f"lattice-add-penalty --word-ins-penalty={penalty} ark:- ark:- | lattice-best-path ark:- ark,t:-"
    )


def growth(iterations, first, last):
    """Each iteration's number from 1, with the Gaussians that it mixes up to."""
    growing = max(iterations - LAST_ITERATIONS, 1)
    return [(number, first + (last - first) * min(number - 1, growing) // growing) for number in range(1, iterations)]


def write_table(path, table):
    Path(path).write_text("".join(f"{key} {value}\n" for key, value in table.items()), "utf-8")


def main():
    corpus, work, *settings = sys.argv[1:]
    sizes = Sizes(**{name: int(value) for name, value in (setting.split("=") for setting in settings)})
    corpus = Path(corpus).resolve()
    Path(work).mkdir(parents=True)
    os.chdir(work)
    recipe = Recipe(corpus, sizes)
    training = [recipe.features, recipe.lexicon, recipe.monophones, recipe.triphones, recipe.lda_mllt]
    if sizes.sat:
        training.append(recipe.sat)
    seconds = {}
    for stage in (*training, recipe.graph, recipe.decoding):
        start = time.perf_counter()
        stage()
        name = f"kaldi {stage.__name__}"
        seconds[name] = time.perf_counter() - start
        print(f"{name}: {seconds[name]:.1f} s", flush=True)
    Path("seconds.json").write_text(json.dumps(seconds))


if __name__ == "__main__":
    main()
