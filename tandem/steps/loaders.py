"""Training a network from audio that is augmented anew in each epoch: the ``loader`` group."""

import operator
import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import AfterValidator, Field, NonNegativeInt, field_validator

from tandem.formats.user_code import code_digest
from tandem.runtime.instantiate import TARGET, check_call, find_target
from tandem.steps.base import Runner, Step
from tandem.steps.dataset import Data, Dataset
from tandem.steps.roles import Features

if TYPE_CHECKING:
    from torch import Tensor

    from tandem.frames.examples import Examples
    from tandem.frames.labelled import LabelledFrames
    from tandem.training.cut_datamodule import CutDataModule
    from tandem.training.datamodule import FrameDataModule
    from tandem.transforms.fitted_stream import FittedStream

SETTING = "net.loader"
MANIFEST_SUFFIXES = (".jsonl", ".jsonl.gz", ".json", ".json.gz")


def _names_a_class(call: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(call.get(TARGET), str):
        raise ValueError("give its class as _target_, as in lhotse.dataset.CutMix")
    return call


Call = Annotated[dict[str, Any], AfterValidator(_names_a_class)]


class Loader(Step[None]):
    """Batches of Lhotse cuts, drawn by a Lhotse sampler and augmented on the fly, in place of stored frames.

    It is a step only for its key, which covers the content of the files that its arguments name, and the user's code.

    Args:
        sampler: A sampler's class as ``_target_``, with its arguments. Its limits are those of one rank's batch.
        cut_transforms: By name, classes as ``_target_`` that map a batch's ``CutSet`` to another, such as ``CutMix``.
            They are applied in order. An argument ``cuts`` may be a folder of audio, or a manifest.
        input_transforms: Likewise, classes that map frames ``[1, T, D]`` to as many others, such as ``SpecAugment``.
        num_workers: The processes that make each rank's batches, on the CPU. With 0, the rank makes them itself, on
            its own device.
    """

    kind: ClassVar[str] = "cut_loader"
    quick: ClassVar[bool] = True
    sampler: Call
    cut_transforms: dict[str, Call | None] = Field(default_factory=dict)
    input_transforms: dict[str, Call | None] = Field(default_factory=dict)
    num_workers: NonNegativeInt = 0

    unkeyed: ClassVar[frozenset[str]] = frozenset({"sampler", "cut_transforms", "input_transforms", "num_workers"})

    @field_validator("sampler")
    @classmethod
    def _draws_alike_on_all_ranks(cls, sampler: dict[str, Any]) -> dict[str, Any]:
        if "rank" in sampler or "world_size" in sampler:
            raise ValueError("rank and world_size follow from trainer.devices. Remove them")
        if not isinstance(sampler.get("seed", 0), int) or sampler.get("concurrent"):
            raise ValueError("its batches must repeat. Give a number as its seed, and remove concurrent")
        return sampler

    def calls(self, field: str) -> dict[str, dict[str, Any]]:
        """The transforms of ``field`` that are not ``null``, by the keys of their settings."""
        return {f"{SETTING}.{field}.{name}": call for name, call in getattr(self, field).items() if call is not None}

    def check(self) -> None:
        calls = {f"{SETTING}.sampler": self.sampler, **self.calls("cut_transforms"), **self.calls("input_transforms")}
        for key, call in calls.items():
            check_call(key, call)

    def fingerprint(self, runner: Runner) -> Any:
        transforms = [list(self.calls(field).values()) for field in ("cut_transforms", "input_transforms")]
        return _by_content(runner, [self.sampler, *transforms])

    def build(self, runner: Runner) -> None:
        return None

    def data_module(
        self,
        runner: Runner,
        stored: "FrameDataModule",
        sets: Sequence[Data],
        features: Features,
        labelled: "LabelledFrames",
        examples: Callable[["LabelledFrames"], "Examples"],
    ) -> "CutDataModule":
        """The data module for one network. All ranks must call this together.

        Args:
            runner: Gives the audio and the trained transforms.
            stored: The network's data module of stored frames, which still validates.
            sets: The training utterances: one set, or one for each corpus.
            features: The network's input.
            labelled: The stored frames of all ``sets``, with their labels.
            examples: Cuts training examples from labelled frames. Worker processes may need to pickle it.
        """
        import torch

        from tandem.training.cut_datamodule import AugmentedCuts, CutDataModule, Speech

        datasets = [runner.get(data) for data in sets]
        wholes = [_whole(runner, data) for data in sets]
        speaker_numbers: dict[tuple[int, str], int] = {}  # by the number of the set and the speaker's name
        for index, whole in enumerate(wholes):
            for utterance in runner.get(whole).utterances:
                speaker_numbers.setdefault((index, utterance.speaker), len(speaker_numbers))
        cuts = []
        speakers = []
        for index, dataset in enumerate(datasets):
            cuts += [cut.with_id(f"{index}-{cut.id}") if len(sets) > 1 else cut for cut in dataset.cuts()]
            speakers += [speaker_numbers[index, utterance.speaker] for utterance in dataset.utterances]
        stream = _fitted_stream(runner, features, wholes, {})
        speech = Speech(
            cuts=cuts,
            speakers=speakers,
            open_waveforms=partial(_waveforms, datasets),
            stream=stream.on_cpu() if self.num_workers else stream,
            device=torch.device("cpu") if self.num_workers else runner.device,
        )
        augmented = AugmentedCuts(
            speech=speech,
            labelled=labelled,
            examples=examples,
            cut_transforms=self.calls("cut_transforms"),
            input_transforms=self.calls("input_transforms"),
        )
        return CutDataModule(stored, augmented, self.sampler, self.num_workers)


def _whole(runner: Runner, data: Data) -> Data:
    """The set from whose speakers the stored frames of ``data`` have their statistics."""
    superset = runner.resolve(data).superset
    return _whole(runner, superset) if superset else data


def _waveforms(datasets: Sequence[Dataset], sample_rate: int) -> Sequence["Tensor"]:
    """The audio of each utterance of all ``datasets``, read on access."""
    from tandem.runtime.threads import Lazy

    by_set = [dataset.waveforms(sample_rate) for dataset in datasets]
    places = [(waveforms, index) for waveforms in by_set for index in range(len(waveforms))]
    return Lazy(lambda number: operator.getitem(*places[number]), range(len(places)))


def _fitted_stream(
    runner: Runner, features: Features, sets: Sequence[Data], known: dict[str, "FittedStream"]
) -> "FittedStream":
    """``features``, adapted to each speaker of all ``sets``. ``known`` keeps streams by key, so each is made once."""
    from tandem.transforms.fitted_stream import FittedStream

    features = runner.resolve(features)
    key = runner.key(features)
    if key not in known:
        sources = [
            source if isinstance(source, int) else _fitted_stream(runner, source, sets, known)
            for source in features.sources
        ]
        functions = list(chain.from_iterable(_speaker_functions(runner, features, data) for data in sets))
        known[key] = FittedStream(functions, sources)
    return known[key]


def _speaker_functions(runner: Runner, features: Features, data: Data) -> list[Callable[..., "Tensor"]]:
    """The last transform of ``features`` for each speaker of ``data``."""
    from tandem.corpora.utterances import speaker_ranges
    from tandem.transforms.stream import fit_speakers

    speakers = speaker_ranges(runner.get(data).utterances)
    transform, inputs = features.prepared(runner, data)
    functions = fit_speakers(transform, inputs, speakers, runner.device)
    if functions[0] is transform:  # it does not adapt, and may be a short cut from frames that are stored
        return [runner.get(features).to(runner.device)] * len(speakers)
    return functions


def _by_content(runner: Runner, value: Any) -> Any:
    """``value`` with a hash in place of each path, and one beside each ``_target_`` that is the user's."""
    if isinstance(value, list | tuple):
        return [_by_content(runner, item) for item in value]
    if isinstance(value, dict):
        described = {name: _by_content(runner, item) for name, item in value.items() if name != TARGET}
        if TARGET in value:
            described[TARGET] = [value[TARGET], code_digest(find_target(SETTING, value[TARGET]))]
        return described
    if isinstance(value, str) and value and (files := _files_at(Path(value).expanduser())):
        return runner.store.content(files)
    return value


def _files_at(path: Path) -> list[Path]:
    """The audio of a folder, a manifest with its audio, or any other file. There are none if it is no path."""
    from lhotse import CutSet, RecordingSet, load_manifest

    from tandem.corpora.cuts import sources
    from tandem.training.cut_augmentation import noise_files

    if os.path.isdir(path):
        return noise_files(path)
    if not os.path.isfile(path):
        return []
    if not path.name.endswith(MANIFEST_SUFFIXES):
        return [path]
    try:
        manifest = load_manifest(path)
    except Exception:  # it is no manifest, and whatever reads it will say so if it should be
        return [path]
    cuts = CutSet.from_manifests(manifest) if isinstance(manifest, RecordingSet) else manifest
    audio = [source for cut in cuts for source in sources(cut)] if isinstance(cuts, CutSet) else []
    return [path, *(Path(source.source) for source in audio if source.type == "file")]
