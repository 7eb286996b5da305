"""A pretrained encoder as a feature stream: the ``encoder`` key."""

import json
import logging
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, PrivateAttr

from tandem.encoders.checkpoint import Checkpoint, find_checkpoint
from tandem.errors import TandemError
from tandem.steps.base import Choice, Runner, Step
from tandem.steps.front_ends import Milliseconds
from tandem.steps.roles import USUAL_WIDTH, Aligned, Data, Features, Streamed

if TYPE_CHECKING:
    import numpy as np
    from torch import Tensor

    from tandem.encoders.front_end import EncoderFrontEnd
    from tandem.encoders.trial_steps import TrialSteps
    from tandem.frames.ragged import Ragged

log = logging.getLogger(__name__)

UTTERANCES_AT_ONCE = 8  # what one thread hands to the encoder, which forms its own batches of them
USUAL_FRAMING = {"window_ms": 25.0, "shift_ms": 10.0}  # for results that serve every framing
Layers = Annotated[
    tuple[NonNegativeInt, ...],
    Field(min_length=1),
    BeforeValidator(lambda value: [value] if isinstance(value, int) else value),
]
Name = Annotated[str, Field(min_length=1)]
Names = Annotated[
    Name | Annotated[tuple[Name, ...], Field(min_length=1)],
    BeforeValidator(lambda value: value[0] if isinstance(value, list | tuple) and len(value) == 1 else value),
]
Language = Annotated[
    str,
    Field(pattern=r"^[\w-]+$"),
    BeforeValidator(lambda value: "nan" if value != value else value),  # the command line reads Min Nan's code as NaN
]


class Pretrained(Features["EncoderFrontEnd"], Choice["EncoderFrontEnd"]):
    """Layers of a frozen pretrained encoder, at the frame times of the other front ends.

    Args:
        model: A name on the Hugging Face Hub, or a folder. Of a list of them, the encoder with the best layer is taken.
        revision: The Hub's branch, tag or commit.
        adapter: For MMS: the language whose adapter is used, by its ISO 639-3 code. Without it, the model keeps the
            one that it was saved with.
        layer: One layer, several to put side by side, or ``auto``. Layer 0 is the transformer's input.
        labels: For ``auto``: the alignment whose phones the chosen layer tells apart best.
        layers_above: For ``auto``: how many layers must be left above the chosen one, to be fine-tuned.
        normalise: Whether each layer gets zero mean and unit variance within each frame.
        precision: What the frozen layers compute in: ``int8``, ``bfloat16`` or ``float32``. ``auto`` takes bfloat16
            where networks train in it, or else int8 on a CPU that is faster in it, or else float32. w2v-BERT takes
            int8 before bfloat16.
        sample_rate: The rate in hertz at which the audio is read, as by the other front ends.
        window_ms: The other front ends' window in milliseconds, which decides the number and the times of the frames.
        shift_ms: The frame shift in milliseconds that the encoder's output is interpolated to.
    """

    kind: ClassVar[str] = "encoder"
    model: Names = Field(validation_alias="name")
    revision: str | None = None
    adapter: Language | None = None
    layer: Literal["auto"] | Layers = "auto"
    labels: Aligned | None = None
    layers_above: NonNegativeInt = 0
    normalise: bool = True
    precision: Literal["auto", "int8", "bfloat16", "float32"] = "auto"
    sample_rate: int = Field(16000, ge=2000)
    window_ms: Milliseconds = 25.0
    shift_ms: Milliseconds = 10.0

    model_config = Features.model_config | {"populate_by_name": True}
    unkeyed: ClassVar[frozenset[str]] = frozenset(
        {"model", "revision", "adapter", "labels", "layers_above", "precision"}
    )
    """The fingerprint has what they come to."""

    _chosen_by: "LayerAccuracies | None" = PrivateAttr(None)

    @property
    def sources(self) -> Sequence[int]:
        return [self.sample_rate]

    @property
    def unframed(self) -> "Pretrained":
        """The same encoder without what is done to its steps as they are read, so that they are stored once."""
        step = self.varied(normalise=True, **USUAL_FRAMING)
        step._chosen_by = self._chosen_by
        return step

    @property
    def candidates(self) -> list["Pretrained"]:
        """This step with each of its models."""
        return [self] if isinstance(self.model, str) else [self.varied(model=name) for name in self.model]

    @property
    def checkpoint(self) -> Checkpoint:
        assert isinstance(self.model, str), "one of the candidates has to be chosen first"
        return find_checkpoint(self.model, self.revision, self.adapter)

    def estimated_width(self, runner: Runner) -> int:
        checkpoints = [candidate.checkpoint for candidate in self.candidates]
        layers = 1 if self.layer == "auto" else len(self.layer)
        return layers * max(each.config.get(each.family.width_key, USUAL_WIDTH) for each in checkpoints)

    def check(self) -> None:
        if not isinstance(self.model, str):
            if self.layer != "auto" or self.revision or self.adapter:
                raise TandemError(
                    "encoder.name: is a list, and encoder.layer, encoder.revision and encoder.adapter are for one "
                    "model. Remove those settings, or give one name."
                )
            for candidate in self.candidates:
                candidate.check()
            return
        if not self.checkpoint.has_own_layers and self.precision not in ("auto", "float32"):
            raise TandemError(f"encoder.precision: {self.model} runs only in float32. Remove the setting.")
        depth = self.checkpoint.depth
        if self.layer != "auto" and max(self.layer) > depth:
            raise TandemError(f"encoder.layer: {self.model} has no layer {max(self.layer)}. Choose from 0 to {depth}.")
        if self.layer == "auto" and self.labels is None:
            raise TandemError(f"{self.name}: layer=auto needs labels, an alignment. Give one, or a layer's number.")

    def trials(self) -> list[Step]:
        if self.layer != "auto" or self.labels is None:
            return []
        with_every_layer = (
            candidate.replace(layer=tuple(range(1, candidate.checkpoint.depth + 1)), normalise=True, **USUAL_FRAMING)
            for candidate in self.candidates
        )
        return [LayerAccuracies(encoder=encoder, alignment=self.labels) for encoder in with_every_layer]

    def chosen(self, results: list[Any]) -> "Pretrained":
        layers = [best_layer(accuracies, self.layers_above) for accuracies in results]
        best_accuracies = [accuracies[layer - 1] for accuracies, layer in zip(results, layers)]
        best = best_accuracies.index(max(best_accuracies))
        step = self.candidates[best].varied(layer=layers[best])
        step._chosen_by = self.trials()[best]
        if len(results) > 1:
            log.info(f"Of the encoders, {step.model} tells phones apart best, in its layer {layers[best]}")
        return step

    def fingerprint(self, runner: Runner) -> Any:
        checkpoint = self.checkpoint
        weights = runner.store.content(checkpoint.weight_files)
        precision = self._precision(runner)
        parts = [weights, checkpoint.config, checkpoint.do_normalize, precision == "bfloat16"]
        if precision == "int8":
            parts.append(precision)
        if checkpoint.adapter_file:
            parts.append(runner.store.content([checkpoint.adapter_file]))
        if checkpoint.preprocessor:
            parts.append(checkpoint.preprocessor)
        return parts

    def build(self, runner: Runner) -> "EncoderFrontEnd":
        import torch

        from tandem.encoders.front_end import EncoderFrontEnd, load_encoder

        assert self.layer != "auto"
        dtype = getattr(torch, self._precision(runner))
        if self.checkpoint.has_adapters and not self.adapter:
            log.warning(
                f"{self.model} keeps the language adapter that it was saved with, which in MMS is English. "
                "For another language, set encoder.adapter to its ISO 639-3 code."
            )
        return EncoderFrontEnd(
            load_encoder(self.checkpoint, max(self.layer), dtype),
            self.layer,
            sample_rate=self.sample_rate,
            window_ms=self.window_ms,
            shift_ms=self.shift_ms,
            normalise=self.normalise,
        )

    def read(self, runner: Runner, folder: Path) -> "EncoderFrontEnd":
        """The weights are mapped, since most readers want only the framing."""
        from tandem.formats import archive

        return archive.load(folder, mapped=True)

    def extract(self, runner: Runner, data: Data) -> "Ragged":
        """The encoder's steps are stored, and frames are interpolated from them as they are read."""
        from tandem.frames.interpolation import retimed

        front_end = runner.get(self)
        whole = runner.resolve(data).superset or data
        steps, samples = runner.get(EncoderSteps(encoder=runner.resolve(self).unframed, data=whole))
        index_of = {utterance.id: index for index, utterance in enumerate(runner.get(whole).utterances)}
        chosen = [index_of[utterance.id] for utterance in runner.get(data).utterances]
        positions = [front_end.positions(samples[index], len(steps[index])) for index in chosen]
        return retimed(steps.rows, steps.offsets[chosen], positions, front_end.finish)

    def compute(self, runner: Runner, data: Data) -> Sequence["Tensor"]:
        return self.extract(runner, data).tensors

    def known_steps(self, runner: Runner) -> dict[str, "np.ndarray"]:
        """The steps that were computed when the layer was chosen, by their waveform's digest."""
        from tandem.encoders.trial_steps import TrialSteps

        if self._chosen_by is None:
            return {}
        assert self.layer != "auto"
        return TrialSteps(runner.folder(self._chosen_by)).of_layer(self.layer[0])

    def _precision(self, runner: Runner) -> str:
        from tandem.encoders.int8 import why_int8_is_slow

        if self.precision != "auto":
            return self.precision
        if not self.checkpoint.has_own_layers:
            return "float32"
        floats = "bfloat16" if runner.precision == "bf16-mixed" else "float32"
        wants_int8 = floats == "float32" or self.checkpoint.family.prefers_int8
        return "int8" if wants_int8 and runner.device.type == "cpu" and not why_int8_is_slow() else floats


def best_layer(accuracies: Sequence[float], layers_above: int) -> int:
    """The most accurate layer of those that have ``layers_above``. The ``accuracies`` begin with layer 1."""
    allowed = list(accuracies[: len(accuracies) - layers_above])
    return 1 + allowed.index(max(allowed))


class StoredSteps(NamedTuple):
    """An encoder's ``steps`` ``[S, D]`` of each utterance, and the number of ``samples`` in each."""

    steps: "Ragged"
    samples: list[int]


class EncoderSteps(Streamed[StoredSteps]):
    """An encoder's output for ``data`` at its own frame rate, in half precision.

    Args:
        encoder: The encoder and its layers.
        data: The utterances to encode.
    """

    kind: ClassVar[str] = "encoder_steps"
    file: ClassVar[str] = "steps.bin"
    encoder: Pretrained
    data: Data

    @property
    def name(self) -> str:
        return f"{self.encoder.name} of {self.data.name}"

    def rows(self, runner: Runner) -> Iterator[Any]:
        from tandem.distributed.sharding import map_to_leader
        from tandem.encoders.trial_steps import waveform_digest
        from tandem.runtime.threads import batched

        if runner.resolve(self.data).joined_sets:
            return self._of_joined_sets(runner)
        front_end = runner.get(self.encoder).to(runner.device)
        waveforms = runner.get(self.data).waveforms(self.encoder.sample_rate)
        check = self.encoder.finite_check(runner, self.data)
        known = runner.resolve(self.encoder).known_steps(runner)

        def encode(batch: Sequence[int]) -> list[tuple["np.ndarray", int]]:
            audio = {index: waveforms[index] for index in batch}
            digests = {index: waveform_digest(audio[index]) for index in batch} if known else {}
            steps = {index: known[digest] for index, digest in digests.items() if digest in known}
            new = [index for index in batch if index not in steps]
            for index, encoded in zip(new, front_end.steps([audio[index] for index in new])):
                steps[index] = check(index, encoded.cpu()).numpy()
            return [(steps[index], len(audio[index])) for index in batch]

        batches = batched(range(len(waveforms)), UTTERANCES_AT_ONCE)
        return chain.from_iterable(map_to_leader(encode, batches, self.name))

    def _of_joined_sets(self, runner: Runner) -> Iterator[tuple["np.ndarray", int]]:
        """The steps that are stored for each of the sets, so that no speech is encoded twice."""
        by_id = {}
        for data in runner.resolve(self.data).joined_sets:
            whole = runner.resolve(data).superset or data
            steps, samples = runner.get(self.replace(data=whole))
            for index, utterance in enumerate(runner.get(whole).utterances):
                by_id[utterance.id] = steps[index], samples[index]
        return (by_id[utterance.id] for utterance in runner.get(self.data).utterances)

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.frames.ragged import Ragged

        sample_counts = []

        def arrays() -> Iterator["np.ndarray"]:
            for steps, samples in self.rows(runner):
                sample_counts.append(samples)
                yield steps

        Ragged.write(folder / self.file, arrays())
        (folder / "samples.json").write_text(json.dumps(sample_counts))

    def read(self, runner: Runner, folder: Path) -> StoredSteps:
        return StoredSteps(super().read(runner, folder), json.loads((folder / "samples.json").read_text()))


class LayerAccuracies(Step[list[float]]):
    """For each layer of an encoder, how well LDA tells phones apart.

    Each spoken phone is one example, the mean of its frames. Accuracy by frame would favour the lower layers, which
    know better when a phone begins and less well which it is. The steps of the best layers are kept with the result.

    Args:
        encoder: The encoder, with the layers to compare.
        alignment: Gives the utterances, and their phones with their times.
        minutes: About how many minutes of that speech are used.
    """

    kind: ClassVar[str] = "layer_accuracies"
    encoder: Pretrained
    alignment: Aligned
    minutes: PositiveFloat = 10.0

    @property
    def name(self) -> str:
        return "choose layer"

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.encoders.trial_steps import TrialSteps
        from tandem.formats import archive

        trial_steps = TrialSteps(folder)
        accuracies = self.accuracies(runner, trial_steps)
        archive.save(accuracies, folder)
        # The best layer, and the best with one above to fine-tune. A GPU's rounding depends on the batch.
        likely = {best_layer(accuracies, layers_above) for layers_above in range(min(len(accuracies), 2))}
        assert self.encoder.layer != "auto"
        trial_steps.keep(likely if runner.device.type == "cpu" else (), self.encoder.layer)

    def accuracies(self, runner: Runner, trial_steps: "TrialSteps") -> list[float]:
        """The accuracy of each layer. All the steps that it takes go to ``trial_steps``."""
        import torch

        from tandem.lexicon.lexicon import GARBAGE
        from tandem.runtime.threads import spread_out, thread_map
        from tandem.transforms.separability import held_out_accuracy

        alignment = runner.get(self.alignment)
        dataset = runner.get(self.alignment.utterances)
        front_end = runner.get(self.encoder).to(runner.device)
        waveforms = dataset.waveforms(self.encoder.sample_rate)
        check = self.encoder.finite_check(runner, self.alignment.utterances)
        clock = self.encoder.clock(runner)
        chosen = []
        seconds = 0.0
        for position in spread_out(len(alignment.aligned)):
            if seconds < 60 * self.minutes:
                chosen.append(alignment.aligned[position])
                seconds += dataset.utterances[chosen[-1]].seconds

        def phone_means(index: int, frames: "Tensor") -> tuple["Tensor", "Tensor"]:
            spans = alignment.hmm.phone_spans(alignment[index])
            starts = clock.nearest_edges(alignment.clock.edges(spans.start)).clip(0, len(frames) - 1)
            ends = clock.nearest_edges(alignment.clock.edges(spans.end)).clip(min=starts + 1)
            means = torch.stack([frames[start:end].mean(0) for start, end in zip(starts, ends)])
            is_labelled = alignment.is_labelled(index)[(spans.start + spans.end) // 2]
            phones = torch.from_numpy(spans.unit * is_labelled).long().to(runner.device)  # 0 is silence
            is_speech = phones > GARBAGE
            return means[is_speech], phones[is_speech]

        means_of: dict[int, tuple[Tensor, Tensor]] = {}

        def encode(index: int) -> tuple["Tensor", "Tensor"]:
            waveform = waveforms[index]
            (steps,) = front_end.steps([waveform.to(runner.device)])
            means_of[index] = phone_means(index, check(index, front_end.frames(steps, len(waveform))))
            return waveform, steps

        chosen.sort()
        trial_steps.write(thread_map(encode, chosen, self.name))
        by_utterance = [means_of[index] for index in chosen]
        means, phones = (torch.cat(parts) for parts in zip(*by_utterance))
        accuracies = [held_out_accuracy(layer, phones) for layer in means.split(front_end.encoder.width, dim=1)]
        for layer, accuracy in zip(front_end.layers, accuracies):
            runner.report(layer, {"phone_accuracy": accuracy})
        by_layer = ", ".join(f"{layer}: {accuracy:.3f}" for layer, accuracy in zip(front_end.layers, accuracies))
        log.info(f"Phone accuracy by layer of {self.encoder.model}: {by_layer}")
        return accuracies
