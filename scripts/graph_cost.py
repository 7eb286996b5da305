"""The time and memory of building a system's decoding graph from its stored language model and tree.

    python scripts/graph_cost.py data=librispeech data.root=DIR system=lda_stc data.lm_text=TEXT data.graph_ngrams=N

Whatever the store lacks is made first. The graph is then built in a new process, whose peak includes Python and torch.
"""

import multiprocessing
import resource
import sys
import time

from tandem.config.compose import compose_job
from tandem.hmm.compiler import decoding_graph, phone_graph
from tandem.pipeline.passes import dev_lattices
from tandem.pipeline.runner import make_runner


def inputs(overrides):
    job = compose_job(*overrides)
    runner = make_runner(job)
    step = dev_lattices(job, runner).graph
    return runner.get(step.lm.lexicon), runner.get(step.lm), runner.get(step.tying).hmm


def build(overrides):
    lexicon, language_model, hmm = inputs(overrides)
    start = time.process_time()
    graph = decoding_graph(phone_graph(lexicon, language_model), hmm)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{len(lexicon.numbers):,} words, {len(graph.target):,} arcs: {seconds:.1f} CPU seconds, {peak:.2f} GB")


if __name__ == "__main__":
    for job in (inputs, build):
        process = multiprocessing.get_context("spawn").Process(target=job, args=(sys.argv[1:],))
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(process.exitcode)
