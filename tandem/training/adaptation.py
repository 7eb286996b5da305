"""Unsupervised speaker adaptation: a first pass, and CMLLR on its hypotheses."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from tandem.archive import persistent
from tandem.hmm.graph import Graph
from tandem.hmm.hmm import Hmm
from tandem.hmm.lexicon import GARBAGE
from tandem.models.base import AcousticModel
from tandem.parallel import batched
from tandem.search.decoder import Decoder
from tandem.search.engine import Engine, choose_engine
from tandem.search.options import Beams, Weights
from tandem.transforms.base import Transform
from tandem.transforms.cmllr import Cmllr


def speech_states(labels: np.ndarray, frames: int, hmm: Hmm, target: Hmm) -> Tensor:
    """The states ``[frames]`` of ``target`` for ``labels`` of ``hmm``; -1 in silence, garbage and where labels lack."""
    states = np.full(frames, -1)
    if labels[:1].any():
        own = target.labels.state[hmm.convert(labels, target)]
        states[: len(labels)] = np.where(target.tree.state_phone[own] > GARBAGE, own, -1)
    return torch.from_numpy(states)


@persistent
class TwoPass(Transform):
    """Adapts its first input by ``cmllr``, on the states that ``model`` recognises in its second input."""

    def __init__(
        self, cmllr: Cmllr, target: Hmm, model: AcousticModel, hmm: Hmm, graph: Graph, weights: Weights, beams: Beams
    ) -> None:
        super().__init__()
        self.cmllr, self.target, self.model, self.hmm = cmllr, target, model, hmm
        self.graph, self.weights, self.beams = graph, weights, beams
        self._decoder: Decoder | None = None

    def use(self, engine: Engine) -> Decoder:
        """Prepare the first pass. Without this call, it takes the default engine."""
        self._decoder = Decoder(self.model, self.hmm, self.graph, self.weights, self.beams, engine)
        return self._decoder

    def for_speaker(self, utterances: Sequence[Sequence[Tensor]]) -> Callable[..., Tensor]:
        decoder = self._decoder or self.use(choose_engine("auto", self.model.device))
        chosen, states = self.cmllr.choose(utterances), []
        for batch in batched(chosen, decoder.engine.batch_size):
            for (frames, _), lattice in zip(batch, decoder([scored for _, scored in batch])):
                states.append(speech_states(lattice.best_path(self.weights).labels, len(frames), self.hmm, self.target))
        frames = torch.cat([frames for frames, _ in chosen])
        return self.cmllr.fit(frames, torch.cat(states).to(frames.device))
