"""Small things to test with: graphs, brute-force searches, and a corpus whose phones are chords."""

import json
import re
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import soundfile
import torch

from tandem.config.compose import compose_job
from tandem.fst.graph import Graph
from tandem.hmm.compiler import decoding_graph, phone_graph, transcript_graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.hmm.tying import ContextStatistics, grow_tree
from tandem.lexicon.lexicon import Lexicon
from tandem.lm.language_model import LanguageModel
from tandem.ngrams import estimate
from tandem.pipeline.placement import cluster_environment
from tandem.pipeline.run import run
from tandem.pipeline.runner import make_runner
from tandem.search.engine import Task
from tandem.search.engine_choice import choose_engine
from tandem.search.options import Beams, Weights
from tandem.training.progress import Progress

CPU = torch.device("cpu")
UNPRUNED = Beams(np.inf, np.inf, 1 << 30, 0)
LABELS = 4

ENTRIES = {"A": [["a"]], "AB": [["a", "b"], ["a", "c"]], "BEE": [["b"]], "BE": [["b"]], "CAB": [["c", "a", "b"]]}
LEXICON = Lexicon.of(ENTRIES, silence_probability=0.3)


def random_task(seed, nodes=6):
    """A graph with loops, parallel arcs and chains of empty arcs, some of which carry words."""
    random = np.random.default_rng(seed)
    arcs = [(node, node, random.integers(1, LABELS + 1), 0, -random.random()) for node in range(nodes)]
    rank = np.append(0, 1 + random.permutation(nodes - 1))
    for index in range(2 * nodes):
        source, target = (index, index + 1) if index < nodes - 1 else random.integers(nodes, size=2)
        label = 0 if rank[source] < rank[target] and random.random() < 0.5 else random.integers(1, LABELS + 1)
        arcs.append((source, target, label, random.integers(4) * (random.random() < 0.5), -2 * random.random()))
    graph = Graph.from_arcs(arcs, {2: -random.random(), nodes - 1: -random.random()})
    transition = np.append(0, -random.random(LABELS)).astype(np.float32)
    return Task(graph, np.arange(-1, LABELS, dtype=np.int32), transition, Weights(2.0, 0.3))


def random_scores(seed, frames, columns=LABELS):
    return torch.from_numpy(np.random.default_rng(seed).normal(-20, 3, (frames, columns))).float()


def graph_paths(graph, frames):
    """(labels, words, score) of every complete path that takes exactly `frames` frames."""

    def walk(node, labels, words, score):
        if len(labels) == frames and graph.final[node] > -np.inf:
            yield labels, words, score + float(graph.final[node])
        for arc in range(graph.offsets[node], graph.offsets[node + 1]):
            label, word = int(graph.label[arc]), int(graph.word[arc])
            if len(labels) + bool(label) <= frames:
                more = labels + (label,) * bool(label), words + (word,) * bool(word)
                yield from walk(graph.target[arc], *more, score + float(graph.score[arc]))

    return list(walk(0, (), (), 0.0))


def brute_force(task, scores):
    """(score, labels, words) of every path, best first."""
    weights, matrix, paths = task.weights, scores.double().numpy(), []
    for labels, words, graph in graph_paths(task.graph, len(scores)):
        acoustic = sum(matrix[t, task.column[label]] + task.transition[label] for t, label in enumerate(labels))
        paths.append((acoustic / weights.lm_weight + graph - weights.insertion_penalty * len(words), labels, words))
    return sorted(paths, reverse=True)


def lattice_paths(lattice, weights):
    """(score, labels, words, arcs) of every path, best first."""
    arcs, scores = lattice.arcs, lattice.scores(weights)

    def walk(node, taken):
        leaving = np.flatnonzero(arcs["source"] == node)
        if not len(leaving):
            labels, words = (tuple(int(x) for x in arcs[name][taken] if x) for name in ("label", "word"))
            yield scores[taken].sum(), labels, words, taken
        for arc in leaving:
            yield from walk(arcs["target"][arc], [*taken, arc])

    return sorted(walk(0, []), reverse=True)


def search(engine, task, scores, beams=UNPRUNED):
    return engine.search([engine.prepare(task, CPU)], [scores], beams)[0]


def triphones(topology=None, states=40):
    """An HMM for LEXICON whose tree asks about both neighbours and the position."""
    topology, random = topology or Topology(), np.random.default_rng(0)
    phones = len(LEXICON.phones)
    sizes = [(2, phones), (0, topology.states), (0, phones), (0, phones), (0, 4)]
    contexts = np.stack([random.integers(*size, 4000) for size in sizes], axis=1)
    frames = np.sin(contexts * 1.7) + 0.1 * random.normal(size=contexts.shape)
    tree = grow_tree(ContextStatistics.of(contexts, frames), phones, topology, states, 5)
    return Hmm.untrained(LEXICON.phones, topology, tree)


@cache
def _small_recogniser(topology):
    hmm = Hmm.untrained(LEXICON.phones, topology)
    language_model = LanguageModel.of(estimate([["A", "AB"], ["CAB", "BE"]], LEXICON.numbers, 2), LEXICON)
    return hmm, decoding_graph(phone_graph(LEXICON, language_model), hmm)


def spoken_lattice(seed, weights, topology=None, frames=12):
    """An HMM, random scores, their small lattice over LEXICON, and the alignment of a random transcript."""
    hmm, graph = _small_recogniser(topology or Topology(states=2, silence_states=1))
    engine, scores = choose_engine("native"), random_scores(seed, frames, hmm.num_states)
    lattice = search(engine, Task(graph, hmm.labels.state, hmm.labels.score, weights), scores, Beams(30, 3.5))
    words = np.random.default_rng(seed).integers(2, len(LEXICON.words), 2).tolist()
    task = Task(transcript_graph(words, LEXICON, hmm), hmm.labels.state, hmm.labels.score, weights)
    return hmm, scores, lattice.thinned(weights), search(engine, task, scores).best_path(weights)


def phone_paths(arcs, node=0):
    """The arcs of every path from `node` to the end."""
    leaving = np.flatnonzero(arcs["source"] == node).tolist()
    return [[arc, *rest] for arc in leaving for rest in phone_paths(arcs, arcs["target"][arc])] if leaving else [[]]


class Reporting(Progress):
    def __init__(self, report):
        self.report = report


RATE = 8000
CHORDS = {"a": (400, 1300), "b": (700, 2400), "c": (1000, 1800), "d": (550, 3000)}
WORDS = {"AB": "ab", "CAD": "cad", "DB": "db", "BCA": "bca"}


def speak(words, random):
    parts = [np.zeros(random.integers(800, 1600))]
    for word in words:
        for phone in WORDS[word]:
            time = np.arange(random.integers(560, 1000)) / RATE
            parts.append(sum(np.sin(2 * np.pi * hertz * random.uniform(0.97, 1.03) * time) for hertz in CHORDS[phone]))
        parts.append(np.zeros(random.choice([0, 700])))
    samples = np.concatenate([*parts, np.zeros(1000)])
    return 0.1 * samples + 0.01 * random.normal(size=len(samples))


def write_corpus(root, takes=10):
    """In LibriSpeech's layout, with a lexicon and no language model."""
    random = np.random.default_rng(0)
    for part, speakers in {"train": range(1, 5), "dev": [5], "test": [6]}.items():
        for speaker in speakers:
            (folder := root / part / str(speaker) / "1").mkdir(parents=True)
            lines = []
            for take in range(takes):
                words = random.choice(list(WORDS), random.integers(2, 5))
                soundfile.write(folder / f"{speaker}-1-{take}.flac", speak(words, random), RATE)
                lines.append(f"{speaker}-1-{take} {' '.join(words)}\n")
            (folder / f"{speaker}-1.trans.txt").write_text("".join(lines))
    (root / "lexicon.txt").write_text("".join(f"{word} {' '.join(phones)}\n" for word, phones in WORDS.items()))
    return root


SMALL_TDNN = "net.layers=2 net.width=32 net.inner=32 net.bottleneck=8 net.steps=8 net.batch_size=16 net.epochs=4"
SMALL = [
    "data.sample_rate=8000",
    "sizes.mono_gaussians=30",
    "sizes.states=30",
    "sizes.gaussians=60",
    "sizes.bootstrap.tri_gaussians=60",
    "sizes.components=8",
    "sizes.substates=40",
    "sizes.width=32",
    "sizes.epochs=10",
    "net.batch_size=128",
    "trainer.precision=32-true",
    "logger=none",
]


def toy_overrides(corpus, store, batch_size=True):
    """Networks that take whole utterances have no `batch_size`."""
    small = [override for override in SMALL if batch_size or "batch_size" not in override]
    return ["data=librispeech", f"data.root={corpus}", f"store={store}", *small]


def some_exhaustive(cases, always):
    """Parameters of which `make test` runs those in `always`, and `make test-all` the others too."""
    assert all(case in cases for case in always)
    return [case if case in always else pytest.param(case, marks=pytest.mark.exhaustive) for case in cases]


def sets_of(tmp_path, *overrides):
    job = compose_job(f"store={tmp_path / 'store'}", *overrides)
    runner = make_runner(job)
    return {name: runner.get(data) for name, data in job.data.sets(runner).items() if name != "train_clean"}


def run_job(folder, *overrides):
    """Run in this process, which is quicker than the command."""
    folder.mkdir(parents=True, exist_ok=True)
    with cluster_environment(job := compose_job(*overrides)) as environment:
        return run(job, folder, environment=environment)


def command(*arguments, cwd, check=True):
    result = subprocess.run(
        [sys.executable, "-m", "tandem", *map(str, arguments)], cwd=cwd, capture_output=True, text=True
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def model_bytes(folder):
    return [(folder / "model" / name).read_bytes() for name in ("model.json", "tensors.safetensors")]


def results_in(folder):
    return json.loads((folder / "results.json").read_text())


def follow_page(path, toy_corpus, tmp_path, monkeypatch):
    """Save the files of an "Adding a ..." page, run its first two commands, and check what they recognise."""
    page = path.read_text("utf-8")
    for name, content in re.findall(r"(?s)Save this as `(.*?)`:\n\n```\w+\n(.*?)```", page):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setenv("PYTHONPATH", ".")
    train, transcribe = (line.split()[1:] for line in re.findall(r"(?m)^tandem .*", page)[:2])
    command(*train, *toy_overrides(toy_corpus, "store", batch_size="network" not in path.name), cwd=tmp_path)
    assert results_in(tmp_path / "run")["sets"]["test"]["wer"] < 10
    (tmp_path / "hello.wav").write_bytes((toy_corpus / "test/6/1/6-1-0.flac").read_bytes())
    words = (toy_corpus / "test/6/1/6-1.trans.txt").read_text().splitlines()[0].split(" ", 1)[1]
    assert command(*transcribe, cwd=tmp_path).stdout == f"hello.wav\t{words}\n"
