"""How well features tell classes apart, measured without training a recogniser."""

import torch
from torch import Tensor

from tandem.transforms.linear import Scatter, lda

FOLDS = 4
DIM = 60  # of the LDA, at most


def held_out_accuracy(frames: Tensor, classes: Tensor) -> float:
    """The fraction of ``frames`` ``[N, D]`` that a linear discriminant puts in their ``classes`` ``[N]``.

    Each of a few folds of consecutive frames is classified by the LDA and the class means of the others, so
    frames that are sorted by speaker are mostly judged by other speakers.
    """
    num_classes = int(classes.max()) + 1
    folds = list(zip(frames.tensor_split(FOLDS), classes.tensor_split(FOLDS)))
    scatters = [Scatter.of(inputs, targets, num_classes) for inputs, targets in folds]
    totals = {name: sum(vars(scatter)[name] for scatter in scatters) for name in vars(scatters[0])}
    correct = 0
    for (inputs, targets), held_out in zip(folds, scatters):
        training = Scatter(**{name: value - vars(held_out)[name] for name, value in totals.items()})
        projection = lda(training, DIM)
        class_means = training.sums / training.counts.clamp(min=1)[:, None]
        centres = projection(class_means.float())
        distances = torch.cdist(projection(inputs.float()), centres)
        scores = training.counts.log() - 0.5 * distances.square()
        correct += int((scores.argmax(1) == targets).sum())
    return correct / len(frames)
