"""The time and peak memory of one PLDA EM iteration at the size of Lu 2014, on random frames.

    python scripts/plda_memory.py [--frames N] [--dim D]

The frames are synthetic. Each state draws from a quarter of 400 clusters, so there are more pairs of state and
component than speech gives, and those pairs are what the memory follows.
"""

import argparse
import resource
import time

import numpy as np
import torch

from tandem.frames.ragged import Ragged
from tandem.hmm.hmm import Hmm
from tandem.hmm.topology import Topology
from tandem.models.gmm import Gmm
from tandem.models.plda import Plda
from tandem.models.plda_factors import Factors
from tandem.models.subspace import Selector
from tandem.runtime.allocator import keep_freed_memory
from tandem.training.alignment import AlignedFrames, Alignment
from tandem.transforms.linear import Projection

COMPONENTS = 400
STATES = 4000
LATENT = 40


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=2_000_000)
    parser.add_argument("--dim", type=int, default=117)
    options = parser.parse_args()
    keep_freed_memory()
    torch.manual_seed(0)
    centres = torch.randn(COMPONENTS, options.dim)
    states = torch.randint(STATES, (options.frames,))
    frames = centres[(states + torch.randint(COMPONENTS // 4, states.shape)) % COMPONENTS]
    for block in frames.split(1 << 16):
        block += torch.randn_like(block)
    hmm = Hmm.untrained(range(STATES), Topology(1, silence_states=1))
    alignment = Alignment.of(hmm, [hmm.label(states.numpy(), np.int32(0), 0)], [options.frames])
    data = AlignedFrames(Ragged(frames.numpy(), alignment.offsets), alignment, torch.device("cpu"))

    weights = torch.full((COMPONENTS,), 1 / COMPONENTS)
    ones = torch.ones_like(centres)
    mixture = Gmm(torch.tensor([COMPONENTS]), weights, centres[:, :LATENT], ones[:, :LATENT])
    selector = Selector(Projection(torch.eye(options.dim)[:LATENT], 0 * ones[0]), mixture, 8)
    within, between = 0.1 * torch.randn(2, COMPONENTS, options.dim, LATENT).double()
    model = Plda.blank(selector, Factors(within, between, centres.double(), ones.double()), STATES, 0.5, 1.0)

    start = time.perf_counter()
    model.update(data.total_by_state(model.accumulate))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{len(model.state):,} pairs; {time.perf_counter() - start:.0f} s; peak memory {peak:.1f} GB, frames included"
    )


if __name__ == "__main__":
    main()
