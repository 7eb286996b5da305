"""A set of utterances in the store, and the role of the steps that give one."""

import gzip
import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from tandem.audio.silence_report import SilenceCut
from tandem.corpora.utterances import Utterance
from tandem.steps.base import Runner, Step
from tandem.steps.keys import BringsUtterances, describe, inputs_of
from tandem.store.store import UNFINISHED, digest

if TYPE_CHECKING:
    from lhotse.cut import Cut
    from torch import Tensor

    from tandem.audio.timeline import Timeline
    from tandem.corpora.shortened import Cutting, ShortenedAudio


class Dataset:
    """Utterances, sorted by speaker and id: a Lhotse manifest, and a light index that needs no Lhotse to read.

    Audio inside the store has paths relative to it, so the store can be moved.

    Args:
        folder: The entry in the store.
        name: The stem of the set's files there.
        superset: Holds all these utterances and more, and gives each the same waveform.
        cut_silence: Whether the waveforms lose their surplus silence.
    """

    def __init__(
        self, folder: Path, name: str = "data", superset: "Dataset | None" = None, cut_silence: bool = True
    ) -> None:
        self.cut_silence = cut_silence
        self._store = folder.parent
        self._superset = superset
        self._manifest = folder / f"{name}.cuts.jsonl.gz"
        self._index = folder / f"{name}.utterances.json"

    def write(self, cuts: Sequence["Cut"]) -> None:
        from lhotse import CutSet

        from tandem.corpora.cuts import describe as utterance_of
        from tandem.corpora.cuts import sources

        described = sorted(((utterance_of(cut), cut) for cut in cuts), key=lambda pair: (pair[0].speaker, pair[0].id))
        for source in (source for cut in cuts for source in sources(cut) if source.type == "file"):
            if Path(source.source).is_relative_to(self._store):
                entry, *rest = Path(source.source).relative_to(self._store).parts
                source.source = str(Path(entry.removesuffix(UNFINISHED), *rest))
        CutSet.from_cuts(cut for _, cut in described).to_file(self._manifest)
        self._index.write_text(json.dumps([utterance for utterance, _ in described]))

    @cached_property
    def utterances(self) -> list[Utterance]:
        return [Utterance(*fields) for fields in json.loads(self._index.read_text())]

    def cuts(self) -> list["Cut"]:
        from lhotse import CutSet

        from tandem.corpora.cuts import sources

        cuts = list(CutSet.from_jsonl_lazy(self._manifest))
        for source in (source for cut in cuts for source in sources(cut) if source.type == "file"):
            source.source = str(self._store / source.source)
        return cuts

    def content(self) -> tuple[list[Any], list[Path]]:
        """The manifests without the paths and the names of their recordings, and the audio files in order."""
        audio_files = []

        def without_paths(entry: dict[str, Any]) -> dict[str, Any]:
            if entry.get("type") == "file" and "source" in entry:
                audio_files.append(self._store / entry.pop("source"))
            if "sources" in entry:
                entry.pop("id", None)
            entry.pop("recording_id", None)
            entry.pop("features", None)
            return entry

        with gzip.open(self._manifest, "rt", encoding="utf-8") as lines:
            return [json.loads(line, object_hook=without_paths) for line in lines], audio_files

    def waveforms(self, sample_rate: int) -> Sequence["Tensor"]:
        """Each utterance's audio ``[N]`` without its surplus silence, read on access."""
        from tandem.runtime.threads import Lazy

        shortened = self.shortened(sample_rate)
        return Lazy(lambda index: shortened[index][0], range(len(shortened)))

    def shortened(self, sample_rate: int | None = None) -> Sequence[tuple["Tensor", "Timeline"]]:
        """As ``waveforms``, with where silence was cut out of each. By default each has its own rate."""
        from tandem.runtime.threads import Lazy

        cuts = self.cuts()
        audio = self._audio(cuts)
        return Lazy(lambda index: audio.read(cuts[index], sample_rate or cuts[index].sampling_rate), range(len(cuts)))

    def cuttings(self) -> list["Cutting"]:
        """What ``shortened`` leaves out of each utterance. This reads all the audio."""
        from tandem.audio.decoded_cache import DECODED, SHORTENED
        from tandem.runtime.threads import thread_map

        DECODED.start()
        SHORTENED.start()  # a front end reads the same utterances next
        cuts = self.cuts()
        return list(thread_map(self._audio(cuts).cutting, cuts, "detect speech"))

    def _audio(self, own_cuts: Sequence["Cut"]) -> "ShortenedAudio":
        from tandem.corpora.shortened import ShortenedAudio

        whole = self
        while whole._superset:
            whole = whole._superset
        return ShortenedAudio(own_cuts if whole is self else whole.cuts(), self.cut_silence)


class Data(Step[Dataset], BringsUtterances):
    """A set of utterances.

    The result is a ``Dataset``. Its readers know it by its content, wherever its audio lies.
    """

    holds_paths: ClassVar[bool] = True
    quick: ClassVar[bool] = True
    locations: ClassVar[frozenset[str]] = frozenset()
    """Fields that say where files lie, whose content the fingerprint covers."""

    def identity(self, runner: Runner) -> str:
        fields = {name: value for name, value in self.keyed().items() if name not in self.locations}
        return f"{self.kind}-{digest([self.version, describe(fields, runner.identity), self.fingerprint(runner)])}"

    def needs_first_pass(self, runner: Runner) -> bool:
        return not self.for_training(runner)

    def cuts_silence(self, runner: Runner) -> bool:
        """The ``cut_silence`` of the corpus that the utterances come from."""
        sources = [runner.resolve(source) for source in inputs_of(self)]
        return all(
            source.cuts_silence(runner) if isinstance(source, Data) else getattr(source, "cut_silence", True)
            for source in sources
        )

    def cutting(self, runner: Runner) -> str | None:
        """What stands for the silence that is cut out, in the keys of the steps that hear the utterances."""
        if self.superset:  # whose speaker statistics serve, and rest on all its utterances
            return runner.resolve(self.superset).cutting(runner)
        return runner.get(DetectSpeech(data=self)).digest

    @property
    def superset(self) -> "Data | None":
        """Data that holds all these utterances, and whose frames and speaker statistics serve for them."""
        return None

    @property
    def joined_sets(self) -> Sequence["Data"]:
        """The sets that this one is joined from, each of which gives its utterances the same waveforms."""
        return ()

    def for_training(self, runner: Runner) -> bool:
        """Whether the utterances come from a training set, so that their transcripts may shape their features."""
        return False

    def cuts(self, runner: Runner, folder: Path) -> Sequence["Cut"]:
        """One cut for each utterance. New audio goes into ``folder``."""
        raise NotImplementedError

    def write(self, runner: Runner, folder: Path) -> None:
        Dataset(folder).write(self.cuts(runner, folder))

    def read(self, runner: Runner, folder: Path) -> Dataset:
        return Dataset(folder, cut_silence=self.cuts_silence(runner))


class DerivedData(Data):
    """Utterances chosen from, or made of, those of another set.

    Args:
        data: The utterances to start from.
    """

    data: Data

    def for_training(self, runner: Runner) -> bool:
        return runner.resolve(self.data).for_training(runner)

    def needs_first_pass(self, runner: Runner) -> bool:
        return runner.resolve(self.data).needs_first_pass(runner)


class Detection(NamedTuple):
    """What speech detection does to a set."""

    silence: SilenceCut
    digest: str | None
    """A hash of the stretches that are cut out, for the keys of the steps that hear the set.

    It is None if every ``Cutting`` is plain, which is what a key without such a hash stands for.
    """


class DetectSpeech(Step[Detection]):
    """What speech detection cuts out of the audio of a set.

    Raise its version when the detector changes. Only the sets that are then cut otherwise get new keys.

    Args:
        data: The utterances whose audio is examined.
    """

    kind: ClassVar[str] = "detect_speech"
    quick: ClassVar[bool] = True
    data: Data

    @property
    def name(self) -> str:
        return f"speech detection of {self.data.name}"

    def fingerprint(self, runner: Runner) -> Any:
        return runner.resolve(self.data).cuts_silence(runner)

    def write(self, runner: Runner, folder: Path) -> None:
        dataset = runner.get(self.data)
        cuttings = dataset.cuttings()
        is_plain = all(cutting.is_plain for cutting in cuttings)
        found = {
            "seconds": sum(utterance.seconds for utterance in dataset.utterances),
            "cut_seconds": sum(cutting.seconds for cutting in cuttings),
            "digest": None if is_plain else digest([cutting.spans for cutting in cuttings]),
        }
        (folder / "detection.json").write_text(json.dumps(found))

    def read(self, runner: Runner, folder: Path) -> Detection:
        found = json.loads((folder / "detection.json").read_text())
        return Detection(SilenceCut(found["seconds"], found["cut_seconds"]), found["digest"])


def silence_cut(runner: Runner, data: Data) -> SilenceCut:
    """How much of the audio of ``data`` is cut out as silence."""
    return runner.get(DetectSpeech(data=data)).silence
