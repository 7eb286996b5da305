"""What ``transcribe``, ``align`` and ``extract`` share: a model, and audio files or a corpus, speaker by speaker."""

import argparse
import logging
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tandem.data.folder import as_id
from tandem.errors import TandemError
from tandem.text import read_lines

if TYPE_CHECKING:
    from tandem.pipeline.recognizer import Recognizer


class Item(NamedTuple):
    name: str
    """As the user knows it: the path, or the corpus's id."""
    id: str
    speaker: str
    audio: Callable[[], Any]
    words: list[str] | None = None


def make_parser(command: str, description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"tandem {command}", description=description)
    parser.add_argument("model", help="the model/ folder of a run")
    parser.add_argument("inputs", nargs="+", metavar="AUDIO", help="audio files, or a corpus: data=kaldi data.root=DIR")
    parser.add_argument("--set", default="test", help="of a corpus (default: test)")
    speakers = parser.add_mutually_exclusive_group()
    speakers.add_argument("--one-speaker", action="store_true", help="normalise and adapt all the files together")
    speakers.add_argument(
        "--speakers", type=Path, metavar="FILE", help="lines of a file's path or stem and its speaker"
    )
    parser.add_argument("--device", default="cpu", choices=["cpu", "cuda"])
    parser.add_argument("--plugin", action="append", default=[], metavar="MODULE", help="defines the model's classes")
    return parser


def open_inputs(options: argparse.Namespace, need_ids: bool = True) -> tuple["Recognizer", list[Item]]:
    """A file's id is its stem or, if two stems are alike, its path below the folder that all share."""
    from tandem.cli.config import import_plugins
    from tandem.pipeline.recognizer import Recognizer

    logging.basicConfig(format="tandem: %(message)s")
    import_plugins(options.plugin)
    recognizer, paths = Recognizer.load(options.model, options.device), options.inputs
    if any(re.match(r"data[.=]\S*", own) and "=" in own and not os.path.exists(own) for own in paths):
        return recognizer, _corpus(paths, options.set)
    ids = [as_id(Path(path).stem) for path in paths]
    if len(set(ids)) < len(ids):
        common = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths])
        ids = [as_id(os.path.relpath(path, common).replace(os.sep, "-")) for path in paths]
    if need_ids and (twice := [own for own, count in Counter(ids).items() if count > 1]):
        raise TandemError(f"Two files would both be called {twice[0]} in the output. Give each once, or rename one.")
    speakers = ["all"] * len(paths) if options.one_speaker else _speakers(options.speakers, paths)
    return recognizer, [Item(path, own, speaker, path.__str__) for path, own, speaker in zip(paths, ids, speakers)]


class Outcomes:
    """Runs a method of the recogniser over items, and reports each failure without losing the rest."""

    def __init__(self) -> None:
        self.failed = False

    def fail(self, error: object) -> None:
        print(f"tandem: {error}", file=sys.stderr)
        self.failed = True

    def of(
        self, items: Sequence[Item], method: Callable[[Sequence[Any], list[Item]], Any]
    ) -> Iterator[tuple[Item, Any]]:
        """Speaker by speaker, so that only one's audio is in memory. A failed item's result is None."""
        from tandem.parallel import Lazy

        speakers: dict[str, list[Item]] = {}
        for item in items:
            speakers.setdefault(item.speaker, []).append(item)
        for own in speakers.values():
            for item, result in zip(own, method(Lazy(partial(_audio, own), range(len(own))), own)):
                if failed := isinstance(result, TandemError):
                    self.fail(result if item.name in str(result) else f"{item.name}: {result}")
                yield item, None if failed else result

    def finish(self) -> None:
        if self.failed:
            sys.exit(1)


def _audio(items: list[Item], index: int) -> Any:
    return items[index].audio()


def _speakers(table: Path | None, paths: list[str]) -> list[str]:
    if table is None:
        return [str(index) for index in range(len(paths))]
    known = {as_id(line.rsplit(maxsplit=1)[0]): line.split()[-1] for _, line in read_lines(table)}
    found = [
        [known[key] for key in map(as_id, (path, Path(path).name, Path(path).stem)) if key in known] for path in paths
    ]
    if lacking := [path for path, own in zip(paths, found) if not own]:
        raise TandemError(f"{table}: has no line for {lacking[0]}. Add its path or stem, then its speaker.")
    return [own[0] for own in found]


def _corpus(overrides: list[str], name: str) -> list[Item]:
    from tandem.cli.config import compose_job, hydra_errors
    from tandem.data.cuts import load_cut
    from tandem.pipeline.run import make_runner
    from tandem.pipeline.steps.data import Split

    with hydra_errors():
        job = compose_job(*overrides)
    dataset = make_runner(job).get(Split(corpus=job.data, set=name))

    def reader(cut: Any) -> Callable[[], Any]:
        return lambda: (load_cut(cut, cut.sampling_rate).numpy(), cut.sampling_rate)

    return [
        Item(u.id, as_id(u.id), u.speaker, reader(cut), u.words) for u, cut in zip(dataset.utterances, dataset.cuts())
    ]
