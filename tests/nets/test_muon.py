import pytest
import torch

from tandem.nets.muon import Muon, orthogonalised


@pytest.mark.parametrize("shape", [(6, 15), (15, 6)])
def test_orthogonalising_keeps_the_singular_vectors_and_levels_the_values(shape):
    torch.manual_seed(0)
    left, _, right = torch.linalg.svd(torch.randn(shape), full_matrices=False)
    values = left.T @ orthogonalised(left * torch.logspace(0, -1.8, 6) * 1e-4 @ right) @ right.T
    assert torch.allclose(values, values.diag().diag(), atol=1e-3)
    assert values.diag().tolist() == pytest.approx([1] * 6, abs=0.25)


def test_all_but_the_matrices_move_as_under_adamw():
    torch.manual_seed(0)
    ours, theirs, matrix = (torch.ones(8, 8, requires_grad=True) for _ in range(3))
    optimizers = (
        Muon([ours, matrix], [matrix], 0.1, 0.2, torch.float32),
        torch.optim.AdamW([theirs], 0.1, weight_decay=0.2),
    )
    for _ in range(5):
        ours.grad = theirs.grad = matrix.grad = torch.randn(8, 8)
        before = matrix.detach().clone()
        for optimizer in optimizers:
            optimizer.step()
        assert float((matrix.detach() - 0.98 * before).square().mean().sqrt()) == pytest.approx(0.1 * 0.2, rel=0.25)
    assert torch.allclose(ours, theirs, atol=1e-5)
