import torch

from tandem.formats import archive
from tandem.models.fused import Fused
from tandem.models.gmm import Gmm
from tandem.models.hybrid import Hybrid


def test_fusion_is_the_weighted_product_of_densities_each_on_its_own_columns(tmp_path):
    torch.manual_seed(0)
    means, variances, log_priors = torch.randn(3, 2), 0.5 + torch.rand(3, 2), torch.randn(3)
    models = [Hybrid(torch.arange(3), log_priors), Gmm(torch.ones(3), torch.ones(3), means, variances)]
    archive.save(Fused(models, [3, 2], [1.0, 0.25]), tmp_path)
    fused, frames = archive.load(tmp_path), torch.randn(7, 5)
    gaussian = torch.distributions.Normal(means, variances.sqrt()).log_prob(frames[:, None, 3:]).sum(2)
    expected = frames[:, :3] - log_priors + 0.25 * gaussian
    assert torch.allclose(fused.score(frames), expected, atol=1e-4)
    assert torch.allclose(fused.score(frames, torch.tensor([2, 0])), expected[:, [2, 0]], atol=1e-4)
