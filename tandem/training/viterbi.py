"""Viterbi training: the one loop for every EM model."""

from collections.abc import Collection
from dataclasses import replace
from typing import Generic, TypeVar

from tandem.hmm.hmm import Hmm
from tandem.models.base import EmModel, EmStatistics
from tandem.runtime import activity
from tandem.training.alignment import AlignedFrames, Aligner
from tandem.training.progress import Progress

Model = TypeVar("Model", bound=EmModel)


class Recipe(Generic[Model]):
    """How one kind of model starts and grows."""

    def start(self, data: AlignedFrames) -> Model:
        raise NotImplementedError

    def grow(self, model: Model, data: AlignedFrames, iteration: int) -> None:
        """Change the model's structure before an iteration's E step."""

    def iterate(self, model: Model, data: AlignedFrames, iteration: int) -> EmStatistics:
        statistics = data.total(model.accumulate)
        model.update(statistics)
        return statistics


def train(
    recipe: Recipe[Model],
    data: AlignedFrames,
    aligner: Aligner,
    iterations: int,
    realign: Collection[int],
    progress: Progress,
) -> tuple[Model, Hmm]:
    """Run ``iterations`` of EM, counted from 1, and align again before those in ``realign``."""
    if saved := progress.restore():
        done, model, hmm, alignment = saved
        model = model.to(data.device)
        data = replace(data, alignment=alignment)
    else:
        done = 0
        model = recipe.start(data)
        hmm = data.alignment.hmm.with_transitions_from(data.alignment.labels)
    for iteration in activity.iterations(done + 1, iterations):
        if iteration in realign:
            data = replace(data, alignment=aligner(model, hmm, data.frames.tensors))
            hmm = hmm.with_transitions_from(data.alignment.labels)
        recipe.grow(model, data, iteration)
        statistics = recipe.iterate(model, data, iteration)
        per_frame = float(statistics.log_likelihood / statistics.frames)
        progress.report(iteration, {"log_likelihood": per_frame, "parameters": model.count_parameters()})
        progress.save((iteration, model, hmm, data.alignment))
    data.alignment.report_failures(aligner.utterances)
    return model, hmm
