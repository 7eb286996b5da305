import numpy as np
import pytest
import torch

from tandem.errors import TandemError
from tandem.formats import archive

TYPES = [torch.bool, torch.uint8, torch.int8, torch.int16, torch.int64, torch.bfloat16, torch.float16, torch.float64]


def test_mapped_arrays_equal_those_that_were_saved_and_outlast_their_file(tmp_path):
    tensors = [(10 * torch.rand(shape)).to(dtype) for dtype in TYPES for shape in [(), (0, 2), (3, 5)]]
    archive.save({"tensors": tensors, "array": np.arange(7, dtype=np.int32)}, tmp_path, sealed=True)
    archive.load(tmp_path, mapped=True)["array"][:] = 0  # which must not reach the file
    loaded = archive.load(tmp_path, mapped=True)
    (tmp_path / archive.TENSORS).unlink()
    torch.testing.assert_close(loaded["tensors"], tensors, rtol=0, atol=0)
    assert loaded["array"].tolist() == list(range(7))
    assert not loaded["array"].flags.owndata
    assert loaded["array"].flags.aligned


@pytest.mark.parametrize(("sealed", "damage"), [(True, lambda end: end[:-1] + b"\x01"), (False, lambda end: end[:-1])])
def test_a_damaged_file_is_not_mapped(tmp_path, sealed, damage):
    archive.save(torch.zeros(100), tmp_path, sealed=sealed)
    path = tmp_path / archive.TENSORS
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(TandemError, match="damaged"):
        archive.load(tmp_path, mapped=True)
