"""How well features tell classes apart, measured without training a recogniser."""

import torch
from torch import Tensor

from tandem.transforms.linear import Scatter, lda

FOLDS = 4
DIM = 60


def held_out_accuracy(frames: Tensor, classes: Tensor) -> float:
    """The share of ``frames`` ``[N, D]`` that a linear discriminant puts in their ``classes`` ``[N]``.

    Each of a few consecutive runs of frames is classified by the LDA and the class means of the others, so
    frames that are sorted by speaker are mostly judged by other speakers.
    """
    num_classes = int(classes.max()) + 1
    folds = list(zip(frames.tensor_split(FOLDS), classes.tensor_split(FOLDS)))
    scatters = [Scatter.of(inputs, targets, num_classes) for inputs, targets in folds]
    whole = {name: sum(vars(scatter)[name] for scatter in scatters) for name in vars(scatters[0])}
    correct = 0
    for (inputs, targets), held_out in zip(folds, scatters):
        rest = Scatter(**{name: value - vars(held_out)[name] for name, value in whole.items()})
        projection = lda(rest, DIM)
        centres = projection((rest.sums / rest.counts.clamp(min=1)[:, None]).float())
        scores = rest.counts.log() - 0.5 * torch.cdist(projection(inputs.float()), centres).square()
        correct += int((scores.argmax(1) == targets).sum())
    return correct / len(frames)
