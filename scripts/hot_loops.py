"""Time Tandem beside Kaldi's C++ (kaldi-hmm-gmm) and k2, on one model, graph and set of beams, one thread each.

    python scripts/hot_loops.py [--k2-python .venv-k2/bin/python] data=librispeech data.root=DIR system=lda_stc

The overrides name a GMM system, which is trained if the store lacks it. Each peer runs in a process of its own, one
after another, on the same dev utterances. A search error is an utterance whose best path is more than 0.05 worse
than the best that any peer, or a search with much wider beams, found. Kaldi's process gets an older kaldifst, which
pip fetches into a temporary folder.
"""

import argparse
import json
import os
import struct
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from tandem.formats import archive
from tandem.runtime.allocator import keep_freed_memory
from tandem.search.decoder import ALIGNMENT_BEAMS, ALIGNMENT_WEIGHTS, Decoder, align
from tandem.search.engine import Task
from tandem.search.engine_choice import choose_engine

TASKS = {
    "scoring": "Scoring all states",
    "accumulation": "Accumulation",
    "alignment": "Alignment, with scoring",
    "search": "Lattice search, scores given",
    "decoding": "Lattice search, with scoring",
}
TOLERANCE = 0.05
KALDIFST = "kaldifst==1.7.17"  # kaldi-hmm-gmm 1.1.4 does not take the FSTs of kaldifst 1.8


def timed(function, repeats=1):
    """The least time of ``repeats`` calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def prepare(overrides, count, folder):
    from tandem.config.compose import compose_job
    from tandem.hmm.compiler import transcript_graph
    from tandem.pipeline.passes import dev_lattices
    from tandem.pipeline.runner import make_runner

    job = compose_job(*overrides)
    runner = make_runner(job)
    step = dev_lattices(job, runner)
    model, hmm = runner.get(job.system)
    utterances = runner.get(step.data).utterances
    lexicon = runner.get(step.lm.lexicon)
    chosen = np.unique(np.linspace(0, len(utterances) - 1, count).astype(int)).tolist()
    features = job.system.scored.frames(runner, step.data)
    frames = [features[index].cpu() for index in chosen]
    graphs = [transcript_graph(lexicon.encode(utterances[index].words), lexicon, hmm) for index in chosen]
    paths = align(model, hmm, graphs, frames, choose_engine("native"))
    kept = [index for index, path in enumerate(paths) if path]
    work = {
        "model": model,
        "hmm": hmm,
        "graph": runner.get(step.graph),
        "weights": job.decode.weights,
        "beams": job.decode.beams,
        "frames": [frames[index] for index in kept],
        "graphs": [graphs[index] for index in kept],
        "states": [hmm.labels.state[paths[index].labels] for index in kept],
    }
    archive.save(work, folder)
    return work


def path_score(path, weights):
    score = path.acoustic / weights.lm_weight + path.graph - weights.insertion_penalty * len(path.words)
    return score if path.complete else -np.inf


def run_engine(name, model, hmm, graph, weights, beams, frames, graphs, states):
    """Tandem on one of its engines. Scoring and accumulation are the same for both."""
    engine = choose_engine(name)
    result = {}
    decoder = Decoder(model, hmm, graph, weights, beams, engine)
    decoder([frames[0][:50]])[0].thinned(weights)  # loads the compiled kernels
    align(model, hmm, graphs[:1], frames[:1], engine)
    scoring, scores = timed(lambda: [model.score(x) for x in frames], 2)
    result["alignment"] = timed(lambda: align(model, hmm, graphs, frames, engine), 2)[0]
    result["search"], lattices = timed(
        lambda: [engine.search([decoder.prepared], [matrix], beams)[0].thinned(weights) for matrix in scores]
    )
    result["decoding"] = scoring + result["search"]
    result["scores"] = [path_score(lattice.best_path(weights), weights) for lattice in lattices]
    if name == "native":
        rows = torch.cat(frames)
        labels = torch.from_numpy(np.concatenate(states)).long()
        result["scoring"], result["accumulation"] = scoring, timed(lambda: model.accumulate(rows, labels), 3)[0]
        wide = replace(beams, beam=beams.beam + 5, max_active=5 * beams.max_active, lattice_beam=0.0)
        lattices = engine.search([decoder.prepared] * len(scores), scores, wide)
        result["wide"] = [path_score(lattice.best_path(weights), weights) for lattice in lattices]
    return result


def to_vector_fst(graph):
    """Through OpenFst's ``vector`` file format, the only one that the older kaldifst reads."""
    import kaldifst

    words = np.zeros(3 * graph.num_nodes + 4 * len(graph.target), "<i4")
    nodes = 3 * np.arange(graph.num_nodes) + 4 * graph.offsets[:-1].astype(np.int64)
    words[nodes], words[nodes + 1] = (-graph.final).view("<i4"), np.diff(graph.offsets)
    arcs = 3 * (graph.source + 1) + 4 * np.arange(len(graph.target))
    for place, column in enumerate([graph.label, graph.word, (-graph.score).view("<i4"), graph.target]):
        words[arcs + place] = column
    header = struct.pack("<ii6si8siiQqqq", 2125659606, 6, b"vector", 8, b"standard", 2, 0, 3, 0, graph.num_nodes, 0)
    with tempfile.NamedTemporaryFile() as file:
        file.write(header + words.tobytes())
        file.flush()
        return kaldifst.StdVectorFst.read(file.name)


def run_kaldi(model, hmm, graph, weights, beams, frames, graphs, states):
    """Each tied state becomes a one-state Kaldi phone, and the transition scores go into the graphs."""
    import kaldi_hmm_gmm as kaldi
    import kaldifst

    phones = list(range(1, hmm.num_states + 1))
    topology = kaldi.HmmTopology()
    topology.read(
        f"<Topology> <TopologyEntry> <ForPhones> {' '.join(map(str, phones))} </ForPhones> <State> 0 <PdfClass> 0 "
        "<Transition> 0 0.5 <Transition> 1 0.5 </State> <State> 1 </State> </TopologyEntry> </Topology>"
    )
    transitions = kaldi.TransitionModel(kaldi.monophone_context_dependency(phones, [0] + [1] * len(phones)), topology)
    identifier = np.zeros(hmm.num_states + 1, np.int32)  # the last entry is for label 0
    identifier[transitions.transition_id_to_pdf_array()[1:]] = np.arange(1, transitions.num_transition_ids + 1)
    densities = kaldi.AmDiagGmm()
    for first, last in zip(model.offsets[:-1].tolist(), model.offsets[1:].tolist()):
        mixture = kaldi.DiagGmm(last - first, model.means.shape[1])
        mixture.set_weights(model.weights[first:last].numpy())
        mixture.set_invvars_and_means(1 / model.variances[first:last].numpy(), model.means[first:last].numpy())
        mixture.compute_gconsts()
        densities.add_pdf(mixture)
    rotated = [model.rotate(x).numpy() for x in frames]
    jacobian = 0 if model.rotation is None else float(torch.linalg.slogdet(model.rotation)[1])

    def convert(ours, own_weights):
        scores = Task(ours, hmm.labels.state, hmm.labels.score, own_weights).arc_scores()
        return to_vector_fst(replace(ours, label=identifier[hmm.labels.state[ours.label]], score=scores))

    def decodable(x, own_weights):
        return kaldi.DecodableAmDiagGmmScaled(densities, transitions, x, 1 / own_weights.lm_weight)

    def accumulate():
        statistics = kaldi.AccumAmDiagGmm()
        statistics.init(densities, kaldi.GmmUpdateFlags.kGmmAll)
        for x, own in zip(rotated, states):
            for frame, state in zip(x, own.tolist()):
                statistics.accumulate_for_gmm(densities, frame, state, 1.0)

    def align_all():
        config = kaldi.AlignConfig(beam=ALIGNMENT_BEAMS.beam, retry_beam=4 * ALIGNMENT_BEAMS.beam)
        for fst, x in zip(transcripts, rotated):
            scale = 1 / ALIGNMENT_WEIGHTS.lm_weight
            kaldi.align_utterance_wrapper(config, "", scale, fst, decodable(x, ALIGNMENT_WEIGHTS), 0, 0, 0, 0, 0)

    def score_all():
        rows = np.concatenate(rotated)
        for state in range(hmm.num_states):
            torch.from_numpy(densities.get_pdf(state).log_likelihoods_matrix(rows)).logsumexp(1)

    transcripts, fst = (
        [convert(own, ALIGNMENT_WEIGHTS) for own in graphs],
        kaldifst.StdConstFst(convert(graph, weights)),
    )
    config = kaldi.LatticeFasterDecoderConfig(**vars(beams), determinize_lattice=False)
    decoder = kaldi.LatticeFasterDecoderStdConstFst(fst, config)

    def decode(decodables):
        return [kaldi.decode_utterance_lattice_faster(decoder, item, transitions, "", True)[3] for item in decodables]

    columns = np.array(transitions.transition_id_to_pdf_array()[1:])
    given = [kaldi.DecodableCtc(model.score(x).numpy()[:, columns] / weights.lm_weight) for x in frames]
    result = {
        "scoring": timed(score_all)[0],
        "accumulation": timed(accumulate, 3)[0],
        "alignment": timed(align_all, 2)[0],
    }
    result["search"] = timed(lambda: decode(given))[0]
    result["decoding"], scores = timed(lambda: decode(decodable(x, weights) for x in rotated))
    result["scores"] = [score + len(x) * jacobian / weights.lm_weight for score, x in zip(scores, rotated)]
    return result


def print_table(results, work):
    ours = results["native"]
    model = work["model"]
    print(
        f"{len(work['frames'])} utterances, {sum(map(len, work['frames'])):,} frames; {len(model.sizes):,} states, "
        f"{len(model.weights):,} Gaussians; {len(work['graph'].target):,} arcs; {work['beams']}\n"
    )
    print(f"| Seconds (times the native engine's) | {' | '.join(results)} |\n|---|{'---:|' * len(results)}")
    for task, title in TASKS.items():
        cells = [f"{own[task]:.3f} ({own[task] / ours[task]:.1f})" if task in own else "" for own in results.values()]
        print(f"| {title} | {' | '.join(cells)} |")
    best = np.max([ours["wide"], *(own["scores"] for own in results.values())], axis=0)
    errors = [str(np.sum(np.array(own["scores"]) < best - TOLERANCE)) for own in results.values()]
    print(f"| Utterances with a search error | {' | '.join(errors)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--utterances", type=int, default=20)
    parser.add_argument("--k2-python", help="an interpreter that has k2; without it, k2 is left out")
    parser.add_argument("--peer", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    keep_freed_memory()
    if options.peer:
        name = options.peer[0]
        folder = Path(options.peer[1])
        work = archive.load(folder)
        result = run_kaldi(**work) if name == "kaldi" else run_engine(name, **work)
        (folder / f"{name}.json").write_text(json.dumps(result))
        return
    peers = {"native": sys.executable, "kaldi": sys.executable, "k2": options.k2_python}
    one_thread = {**os.environ, **dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")}
    with tempfile.TemporaryDirectory() as folder:
        work = prepare(options.overrides, options.utterances, Path(folder))
        results = {}
        install = ["install", "--quiet", "--no-deps", "--target", f"{folder}/for-kaldi", KALDIFST]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)
        for name, python in peers.items():
            if python:
                path = {"PYTHONPATH": f"{folder}/for-kaldi"} if name == "kaldi" else {}
                subprocess.run([python, __file__, "--peer", name, folder], check=True, env=one_thread | path)
                results[name] = json.loads(Path(folder, f"{name}.json").read_text())
    print_table(results, work)


if __name__ == "__main__":
    main()
