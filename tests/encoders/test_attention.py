import pytest
import torch

from tandem.encoders.attention import attend, by_head


@pytest.mark.parametrize("steps", [1, 37, 130])
@pytest.mark.parametrize("offset", [None, -40.0, 40.0], ids=["no bias", "all scores negative", "all scores positive"])
def test_attention_in_bfloat16_is_that_of_the_formula(steps, offset):
    generator = torch.Generator().manual_seed(steps)
    queries, keys, values = (by_head(torch.randn(2, steps, 48, generator=generator).bfloat16(), 3) for _ in range(3))
    scores = (queries / 4) @ keys.mT
    bias = None
    if offset is not None:
        bias = torch.full((2, 1, 1, steps), offset, dtype=torch.bfloat16)
        bias[1, ..., steps // 2 + 1 :] = torch.finfo(torch.bfloat16).min  # padding
        scores = scores + bias
    expected = (scores.double().softmax(3) @ values.double()).transpose(1, 2).flatten(2)
    with torch.no_grad():
        found = attend(queries, keys, values, bias, dropout=0.0)
    assert (found - expected).norm() < 0.006 * expected.norm()
