"""Damage to a model that has no checksums, as those of formats 1 and 2 have none."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

from tandem import Recognizer, TandemError
from tandem.compat.model_ranges import check_ranges
from tandem.fst.graph import Graph


@pytest.fixture
def unsealed(model, tmp_path):
    folder = shutil.copytree(model, tmp_path / "model")
    description = json.loads((folder / "model.json").read_text())
    del description["checksums"], description["code"]
    (folder / "model.json").write_text(json.dumps(description | {"format": 2}))
    return folder


def words_of_first_passes(folder):
    """The names of their arrays. A first pass never looks its words up."""
    *parts, _ = json.loads((folder / "model.json").read_text())["objects"]
    graphs = [parts[part["arguments"]["graph"]["object"]] for part in parts if "graph" in part["arguments"]]
    return {graph["arguments"]["word"]["array"] for graph in graphs}


def test_a_flipped_high_bit_in_any_index_is_found(unsealed):
    path = unsealed / "tensors.safetensors"
    arrays = {name: array.copy() for name, array in load_file(path).items()}
    Recognizer.load(unsealed)
    random = np.random.default_rng(0)
    indices = [name for name, array in arrays.items() if array.dtype.kind == "i" and array.size]
    assert len(indices) > 20
    passed = []
    for name in indices:
        flipped = arrays[name].copy()
        flipped.flat[random.integers(flipped.size)] ^= 1 << (8 * min(flipped.itemsize, 4) - 2)
        save_file(arrays | {name: flipped}, path)
        try:
            Recognizer.load(unsealed)
            passed.append(name)
        except TandemError as error:
            assert "is damaged" in str(error)  # noqa: PT017
    assert set(passed) <= words_of_first_passes(unsealed)


def test_nan_weights_are_found(unsealed):
    recognizer = Recognizer.load(unsealed)
    recognizer.model.means[3, 1] = np.nan
    with pytest.raises(ValueError, match="not numbers"):
        check_ranges(recognizer.model)


def test_cycles_that_would_never_end_are_found(model):
    recognizer = Recognizer.load(model)
    graph = Graph.from_arcs([(0, 1, 0, 0, 0.0), (1, 0, 0, 0, 0.0), (1, 1, 1, 0, 0.0)], {1: 0.0})
    with pytest.raises(ValueError, match="empty arcs form a cycle"):
        check_ranges(recognizer.changed(graph=graph))
    language_model = recognizer.language_model
    with pytest.raises(ValueError, match="histories form a cycle"):
        check_ranges(replace(language_model, shorter=language_model.shorter.clip(0)))
