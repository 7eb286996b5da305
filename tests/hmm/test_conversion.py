import numpy as np
import pytest
import torch
from toy import LEXICON, triphones

from tandem.audio.timed import timed_units
from tandem.features.mfcc import FilterBank
from tandem.features.spectrum import Spectrum
from tandem.hmm.clock import USUAL_CLOCK, Clock, clock_of, framer_in
from tandem.hmm.compiler import transcript_graph
from tandem.hmm.conversion import converted_labels
from tandem.hmm.hmm import Hmm, Spans
from tandem.hmm.topology import Topology

WORDS = LEXICON.encode(["AB", "A", "AB"])
HALF_RATE = Clock(first=0.0125, step=0.02)


def random_path(hmm: Hmm, seed: int) -> np.ndarray:
    """The labels of a random walk through the transcript's graph."""
    graph = transcript_graph(WORDS, LEXICON, hmm)
    generator = np.random.default_rng(seed)
    node, labels = 0, []
    while graph.final[node] == -np.inf:
        arc = generator.integers(graph.offsets[node], graph.offsets[node + 1])
        labels.append(graph.label[arc])
        node = graph.target[arc]
    return np.array([label for label in labels if label], np.int32)


def accepts(hmm: Hmm, labels: np.ndarray) -> bool:
    graph = transcript_graph(WORDS, LEXICON, hmm)

    def after(nodes: set[int], label: int) -> set[int]:
        arcs = (arc for node in nodes for arc in range(graph.offsets[node], graph.offsets[node + 1]))
        return {graph.target[arc] for arc in arcs if graph.label[arc] == label}

    def closure(nodes: set[int]) -> set[int]:
        more = after(nodes, 0) - nodes
        return closure(nodes | more) if more else nodes

    nodes = closure({0})
    for label in labels:
        nodes = closure(after(nodes, label))
    return any(graph.final[node] > -np.inf for node in nodes)


@pytest.mark.parametrize(
    "topology", [Topology(2), Topology(2, skips=True), Topology(3, skips=True, silence_states=5, short_pause=True)]
)
@pytest.mark.parametrize("clock", [HALF_RATE, Clock(first=0.005, step=0.005)])
def test_converted_labels_are_a_path_of_the_new_graph_with_the_same_phones(topology, clock):
    source = triphones(Topology(4))
    target = Hmm.untrained(LEXICON.phones, topology, triphones(topology).tree, clock)
    for seed in range(10):
        labels = random_path(source, seed)
        num_frames = int(clock.nearest_edges(USUAL_CLOCK.edges(len(labels))))
        converted = converted_labels(labels, source, target, num_frames)
        assert len(converted) == num_frames
        assert accepts(target, converted)
        old, new = source.phone_spans(labels), target.phone_spans(converted)
        assert new.unit.tolist() == old.unit.tolist()
        assert np.abs(clock.edges(new.start) - USUAL_CLOCK.edges(old.start))[1:].max() <= 1.3 * clock.step


def test_short_phones_take_frames_from_their_neighbours_until_there_are_too_few():
    source = Hmm.untrained(LEXICON.phones, Topology(1, silence_states=1))
    target = Hmm.untrained(LEXICON.phones, Topology(3, silence_states=2), clock=HALF_RATE)
    labels = random_path(source, 0)
    needed = sum(3 if phone else 2 for phone in source.phone_spans(labels).unit)
    assert converted_labels(labels, source, target, needed - 1) is None
    for num_frames in (needed, needed + 1, 3 * needed):
        assert accepts(target, converted_labels(labels, source, target, num_frames))


@pytest.mark.parametrize(("window_ms", "shift_ms"), [(25, 10), (25, 20), (10, 5)])
def test_a_click_lies_within_the_times_of_the_frame_that_hears_it_best(window_ms, shift_ms):
    front_end = FilterBank(Spectrum(16000, window_ms, shift_ms, dither=0.0), 23)
    clock = clock_of(framer_in(front_end))
    for sample in range(4003, 4400, 37):
        waveform = torch.zeros(8000)
        waveform[sample] = 1
        frame = np.array([front_end(waveform)[:, -1].argmax().item()])
        (click,) = timed_units(["click"], Spans(frame, frame, frame + 1), clock.step, clock.offset)
        assert click.start - 1e-4 <= sample / 16000 <= click.end + 1e-4
