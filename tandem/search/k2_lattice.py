"""Lattices as ``k2.Fsa``, and back."""

import k2
import numpy as np
import torch

from tandem.search.lattice import Lattice
from tandem.search.options import Weights


def make_fsa(
    source: np.ndarray, target: np.ndarray, label: np.ndarray, score: np.ndarray, device: torch.device | str
) -> k2.Fsa:
    """An FSA from the columns ``[A]`` of arcs that are sorted by source. Label -1 leads to the last node."""
    score_bits = score.astype(np.float32).view(np.int32)
    arcs = np.stack([source, target, label, score_bits], axis=1).astype(np.int32, copy=False)
    return k2.Fsa(torch.from_numpy(arcs)).to(device)


def to_k2(lattice: Lattice, weights: Weights, device: torch.device | str = "cpu") -> k2.Fsa:
    """The same arcs in the same order, with words as ``aux_labels``, and ``am_scores``, ``lm_scores`` and ``frame``."""
    arcs = lattice.arcs
    is_final = arcs["target"] == arcs["target"][-1]
    label = np.where(is_final, -1, arcs["label"])
    fsa = make_fsa(arcs["source"], arcs["target"], label, lattice.scores(weights), device)
    columns = {
        "aux_labels": np.where(is_final, -1, arcs["word"]),
        "am_scores": arcs["acoustic"],
        "lm_scores": arcs["graph"],
        "frame": arcs["frame"],
    }
    for name, column in columns.items():
        setattr(fsa, name, torch.from_numpy(column.copy()).to(device))
    fsa.complete = lattice.complete
    return fsa


def from_k2(fsa: k2.Fsa) -> Lattice:
    """From one non-empty acyclic FSA with the attributes that ``to_k2`` sets. Its ``scores`` are not read."""
    complete = getattr(fsa, "complete", True)
    fsa = k2.top_sort(k2.connect(fsa)).to("cpu")
    source, target, label = fsa.arcs.values()[:, :3].numpy().T
    word, graph, acoustic = (column.detach().numpy() for column in (fsa.aux_labels, fsa.lm_scores, fsa.am_scores))
    return Lattice.of(
        source=source,
        target=target,
        label=label.clip(0),
        word=word.clip(0),
        graph=graph,
        acoustic=acoustic,
        complete=complete,
    )
