import json
import re
from pathlib import Path

import numpy as np
import pytest
import torch

from tandem.errors import TandemError
from tandem.formats import archive, class_names
from tandem.transforms.linear import Projection


def test_values_and_sharing_survive(tmp_path):
    projection = Projection(torch.randn(3, 2).T, torch.randn(3))
    archive.save({"both": [projection, projection], "tensor": np.arange(6).reshape(2, 3).T, "text": "né"}, tmp_path)
    loaded = archive.load(tmp_path)
    assert loaded["both"][0] is loaded["both"][1]
    assert torch.equal(loaded["both"][0].matrix, projection.matrix)
    assert (loaded["tensor"].tolist(), loaded["text"]) == ([[0, 3], [1, 4], [2, 5]], "né")


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_tensors_keep_their_bits(tmp_path, dtype):
    tensors = [torch.randn(3, 5).to(dtype).T, torch.tensor(1.5, dtype=dtype)]
    archive.save(tensors, tmp_path)
    torch.testing.assert_close(archive.load(tmp_path), tensors, rtol=0, atol=0)


@pytest.mark.parametrize("name", ["pathlib.Path", "tandem.store.store.Store", "tandem.__main__.main", "tandem:Store"])
def test_only_marked_classes_are_built(tmp_path, name):
    archive.save(None, tmp_path)
    description = {"format": 1, "objects": [{"class": name, "arguments": {}}], "root": {"object": 0}}
    (tmp_path / "model.json").write_text(json.dumps(description))
    with pytest.raises(TandemError, match="not marked"):
        archive.load(tmp_path)


def test_damage_and_later_formats_are_named(tmp_path):
    archive.save(torch.zeros(100), tmp_path)
    (tmp_path / "tensors.safetensors").write_bytes(b"short")
    with pytest.raises(TandemError, match="damaged"):
        archive.load(tmp_path)
    (tmp_path / "model.json").write_text('{"format": 99}')
    with pytest.raises(TandemError, match="Upgrade"):
        archive.load(tmp_path)


def test_a_class_is_saved_without_its_module_and_found_under_any_that_it_had(tmp_path):
    archive.save(Projection(torch.eye(2), torch.zeros(2)), tmp_path)
    description = (tmp_path / "model.json").read_text()
    assert '"tandem:Projection"' in description
    (tmp_path / "model.json").write_text(description.replace("tandem:", "tandem.elsewhere."))
    assert isinstance(archive.load(tmp_path), Projection)


def test_every_persistent_class_has_a_stable_name():
    package = Path(class_names.__file__).parents[1]
    marked = [
        (name, ".".join(path.relative_to(package.parent).with_suffix("").parts))
        for path in package.rglob("*.py")
        for name in re.findall(r"(?m)^@(?:archive\.)?persistent\n(?:@.*\n)*class (\w+)", path.read_text("utf-8"))
    ]
    assert sorted(marked) == sorted(class_names.MODULES.items())


@pytest.mark.parametrize("file", ["model.json", "tensors.safetensors"])
def test_no_flipped_bit_changes_a_sealed_archive_unnoticed(tmp_path, file):
    archive.save({"projection": Projection(torch.randn(2, 2), torch.randn(2)), "weight": 12.5}, tmp_path, sealed=True)
    whole = (tmp_path / file).read_bytes()
    expected = archive.digest(archive.load(tmp_path))
    bits = np.random.default_rng(0).integers(8, size=len(whole))
    refused = 0
    for position, bit in enumerate(bits):
        (tmp_path / file).write_bytes(whole[:position] + bytes([whole[position] ^ 1 << bit]) + whole[position + 1 :])
        try:
            assert archive.digest(archive.load(tmp_path)) == expected
        except TandemError:
            refused += 1
    assert refused > 0.9 * len(whole)
