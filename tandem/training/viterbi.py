"""Viterbi training: the one loop for every EM model."""

from collections.abc import Collection
from dataclasses import replace
from typing import Generic, TypeVar

from tandem.hmm.hmm import Hmm
from tandem.models.base import EmModel, EmStatistics
from tandem.runtime import activity
from tandem.training.alignment import AlignedFrames, TranscribedSet
from tandem.training.divergence import explaining_failed_factorisations, require_no_nan, require_number
from tandem.training.progress import Progress

Model = TypeVar("Model", bound=EmModel)


class Recipe(Generic[Model]):
    """How one kind of model starts and grows. Subclass it to train a model of your own.

    Only ``start`` must be written; docs/adding-a-model.md has an example. ``train`` calls the methods so::

        model = recipe.start(data)
        for iteration in 1, 2, ...:
            realign data, if this iteration is listed
            recipe.grow(model, data, iteration)
            recipe.iterate(model, data, iteration)

    A resumed run skips ``start`` and loads the model, so keep all that changes in the model and none in the recipe.
    Every rank makes the same calls and must come to the same model, so seed any random draws.
    """

    def start(self, data: AlignedFrames) -> Model:
        """Make the initial model, on ``data.device``.

        Args:
            data: The training frames with their first alignment. ``data.dim`` is the dimension of a frame,
                ``data.alignment.hmm.num_states`` the number of tied states, and ``data.total`` sums statistics.
        """
        raise NotImplementedError

    def grow(self, model: Model, data: AlignedFrames, iteration: int) -> None:
        """Change the model's structure before an iteration's E step, as by splitting Gaussians. By default, do nothing.

        Args:
            model: Is changed in place.
            data: The training frames with their latest alignment.
            iteration: Counted from 1.
        """

    def iterate(self, model: Model, data: AlignedFrames, iteration: int) -> EmStatistics:
        """Run one E step and one M step. The arguments are those of ``grow``.

        Returns:
            The E step's statistics, whose ``log_likelihood`` and ``frames`` give the training curve.
        """
        statistics = data.total(model.accumulate)
        model.update(statistics)
        return statistics


def train(
    recipe: Recipe[Model],
    data: AlignedFrames,
    transcribed: TranscribedSet,
    iterations: int,
    realign: Collection[int],
    progress: Progress,
) -> tuple[Model, Hmm]:
    """Train a model by EM on Viterbi alignments. Returns it, and the HMM with re-estimated transitions.

    Args:
        recipe: Starts, grows and updates the model.
        data: The training frames with their first alignment.
        transcribed: Holds the transcripts of ``data``.
        iterations: The number of EM iterations, which are counted from 1.
        realign: The iterations before which the data is aligned again.
        progress: Takes the curves and the checkpoints, and gives back those of an interrupted run.
    """
    if saved := progress.restore():
        done, model, hmm, alignment = saved
        model = model.to(data.device)
        data = replace(data, alignment=alignment)
    else:
        done = 0
        with explaining_failed_factorisations("at the start of EM"):
            model = recipe.start(data)
        require_no_nan(model, "at the start of EM")
        hmm = data.alignment.hmm.with_transitions_from(data.alignment.training_labels)
    for iteration in activity.iterations(done + 1, iterations):
        if iteration in realign:
            frames = data.frames.tensors_on(data.device)
            data = replace(data, alignment=transcribed.align(model, hmm, frames, earlier=data.alignment))
            hmm = hmm.with_transitions_from(data.alignment.training_labels)
        with explaining_failed_factorisations(f"in EM iteration {iteration}"):
            recipe.grow(model, data, iteration)
            statistics = recipe.iterate(model, data, iteration)
        per_frame = float(statistics.log_likelihood / statistics.frames)
        require_number(per_frame, f"The log-likelihood in EM iteration {iteration}")
        require_no_nan(model, f"after EM iteration {iteration}")
        progress.report(iteration, {"log_likelihood": per_frame, "parameters": model.count_parameters()})
        progress.save((iteration, model, hmm, data.alignment))
    transcribed.report_failures(data.alignment)
    return model, hmm
