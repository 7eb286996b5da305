"""Searching many utterances at once, and keeping their lattices on disk."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from tandem.distributed.sharding import map_to_leader
from tandem.frames.ragged import Ragged
from tandem.runtime.threads import Lazy, batched
from tandem.search.decoder import Decoder
from tandem.search.lattice import Lattice

ARCS = "arcs.bin"
COMPLETE = "complete.json"


def search_lattices(
    decoder: Decoder,
    utterances: Sequence[Tensor],
    label: str,
    finish: Callable[[int, Lattice], Any] = lambda index, lattice: lattice,
) -> Iterator[Any]:
    """Yield the thinned lattice of each utterance in order. All threads and ranks search, and rank 0 gets the results.

    Args:
        decoder: The model, the graph and the settings of the search.
        utterances: The frames ``[T, D]`` of each utterance, which are read once.
        label: The name of the progress bar.
        finish: Makes what is yielded of an utterance's number and its lattice, on the thread that searched it.
    """

    def search_batch(batch: Sequence[int]) -> list[Any]:
        lattices = decoder([utterances[index] for index in batch])
        return [finish(index, lattice.thinned(decoder.weights)) for index, lattice in zip(batch, lattices)]

    batches = batched(range(len(utterances)), decoder.engine.batch_size)
    return chain.from_iterable(map_to_leader(search_batch, batches, label))


def write_lattices(lattices: Iterable[Lattice], folder: Path) -> None:
    """Write one or more lattices into ``folder`` as they come."""
    complete: list[bool] = []

    def arcs() -> Iterator[np.ndarray]:
        for lattice in lattices:
            complete.append(lattice.complete)
            yield lattice.arcs

    Ragged.write(folder / ARCS, arcs())
    (folder / COMPLETE).write_text(json.dumps(complete))


def read_lattices(folder: Path) -> Sequence[Lattice]:
    """The lattices that ``write_lattices`` put into ``folder``, each read on access."""
    arcs = Ragged.read(folder / ARCS)
    complete = json.loads((folder / COMPLETE).read_text())
    return Lazy(lambda index: Lattice(arcs[index], complete[index]), range(len(arcs)))
