"""The time and memory of a tree and a decoding graph for many phones, each of which is a word.

    python scripts/phones_cost.py 600

Any word may follow any other, which is the worst case for cross-word contexts. The frames are random.
"""

import resource
import sys
import time

import numpy as np

from tandem.fst.graph import Graph
from tandem.hmm.compiler import decoding_graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.hmm.tying import ContextStatistics, grow_tree
from tandem.lexicon.lexicon import GARBAGE, positioned

FRAMES_PER_PHONE = 60
SPLITS = 700


def random_triphones(num_phones):
    random = np.random.default_rng(0)
    topology = Topology()
    ranges = [(GARBAGE + 1, num_phones), (0, topology.states), (0, num_phones), (0, num_phones), (3, 4)]
    contexts = np.stack([random.integers(*limits, FRAMES_PER_PHONE * num_phones) for limits in ranges], axis=1)
    frames = np.sin(contexts * 1.7) + 0.1 * random.normal(size=contexts.shape)
    states = num_phones * topology.states + SPLITS
    tree = grow_tree(ContextStatistics.of(contexts, frames), num_phones, topology, states, min_frames=5)
    return Hmm.untrained(range(num_phones), topology, tree)


def word_loop(num_phones):
    arcs = [(0, 0, *positioned([phone]), phone, -phone / 8) for phone in range(GARBAGE + 1, num_phones)]
    return Graph.from_arcs(arcs, {0: -1.0})


def main(num_phones):
    decoding_graph(word_loop(20), random_triphones(20))  # loads the compiled kernels
    start = time.process_time()
    triphones = random_triphones(num_phones)
    print(f"The tree: {time.process_time() - start:.1f} CPU seconds")
    for hmm in (Hmm.untrained(triphones.phones, triphones.topology), triphones):
        start = time.process_time()
        graph = decoding_graph(word_loop(num_phones), hmm)
        seconds = time.process_time() - start
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{hmm.num_states:,} states, {len(graph.target):,} arcs: {seconds:.1f} CPU seconds, {peak:.2f} GB")


if __name__ == "__main__":
    main(int(sys.argv[1]))
