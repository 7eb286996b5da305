"""The user's own corpora: Kaldi directories, a folder of audio, and Lhotse's manifests and recipes."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from tandem.data.listing import Listing
from tandem.errors import TandemError
from tandem.pipeline.runner import Runner
from tandem.pipeline.settings import FilePath
from tandem.pipeline.steps.corpora import Corpus, ListedCorpus, OneOrMore, first_file, only_file
from tandem.pipeline.store import digest

if TYPE_CHECKING:
    from tandem.data.splits import Sets

Names = Annotated[tuple[str, ...], OneOrMore]


class Kaldi(ListedCorpus):
    kind: ClassVar[str] = "kaldi"
    root: FilePath
    train: str | None = None
    dev: str | None = None
    test: str | None = None
    allow_commands: bool = False

    def listing(self, runner: Runner) -> Listing:
        from tandem.data.kaldi import list_kaldi

        folders = {"train": self.train, "dev": self.dev, "test": self.test}
        return list_kaldi(self.root, folders, self.allow_commands, self.encoding)

    def own_lexicon(self, runner: Runner) -> Path | None:
        return first_file(self.root, "lexicon.txt", "local/dict/lexicon.txt", "local/dict/lexiconp.txt")

    def own_lm(self, runner: Runner) -> Path | None:
        return only_file(self.root, "lm", "*.arpa", "*.arpa.gz")


class Folder(ListedCorpus):
    kind: ClassVar[str] = "folder"
    root: FilePath
    table: FilePath | None = None
    punctuation: Literal["strip", "keep"] = "strip"

    @property
    def folder(self) -> Path:
        return self.root.parent if self.root.is_file() else self.root

    def listing(self, runner: Runner) -> Listing:
        from tandem.data.folder import has_transcripts, list_folder
        from tandem.data.table import list_table
        from tandem.text import without_punctuation

        table = self.table or (self.root if self.root.is_file() else None)
        if table is None and not has_transcripts(self.root):
            table = only_file(self.root, "table", "*.[cCtT][sS][vV]")
        listing = list_table(table, self.folder, self.encoding) if table else list_folder(self.root, self.encoding)
        if self.punctuation == "keep":
            return listing
        return {
            name: [own._replace(text=without_punctuation(own.text)) for own in part] for name, part in listing.items()
        }

    def own_lexicon(self, runner: Runner) -> Path | None:
        return first_file(self.folder, "lexicon.txt")

    def own_lm(self, runner: Runner) -> Path | None:
        return only_file(self.folder, "lm", "*.arpa", "*.arpa.gz")


class Manifests(Corpus):
    """Lhotse cuts, or recordings with supervisions: named for each set, or found by name under ``root``."""

    kind: ClassVar[str] = "lhotse"
    root: FilePath | None = None
    train: Annotated[tuple[FilePath, ...], OneOrMore] = ()
    dev: Annotated[tuple[FilePath, ...], OneOrMore] = ()
    test: Annotated[tuple[FilePath, ...], OneOrMore] = ()
    allow_commands: bool = False

    @property
    def manifests(self) -> dict[str, Sequence[Path]]:
        from tandem.data.manifests import find_manifests

        found = {}
        for name in ("train", "dev", "test"):
            if paths := getattr(self, name) or (self.root and find_manifests(self.root, name)):
                found[name] = paths
            elif name != "dev":
                where = (
                    f"{self.root}: has no manifest with '{name}' in its name"
                    if self.root
                    else "data=lhotse has no data"
                )
                raise TandemError(f"{where}. Set data.root to the manifests' folder, or give data.{name}=PATH.")
        return found

    def fingerprint(self, runner: Runner) -> Any:
        from tandem.data.manifests import audio_files, read_utterances

        return {
            name: [
                runner.store.content(paths),
                runner.store.content(audio := audio_files(read_utterances(paths), self.allow_commands)),
                digest(list(map(str, audio))),
            ]
            for name, paths in self.manifests.items()
        }

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        from tandem.data.manifests import read_utterances

        return {name: read_utterances(paths) for name, paths in self.manifests.items()}

    def own_lexicon(self, runner: Runner) -> Path | None:
        return self.root and first_file(self.root, "lexicon.txt")


class Recipe(Corpus):
    """What Lhotse's ``recipe`` makes of ``root``. ``train``, ``dev`` and ``test`` name its parts."""

    kind: ClassVar[str] = "recipe"
    root: FilePath
    recipe: str
    arguments: dict[str, Any] = {}  # noqa: RUF012
    train: Names = ()
    dev: Names = ()
    test: Names = ()

    def fingerprint(self, runner: Runner) -> Any:
        from tandem.data.folder import visible_files

        files = [path for path in visible_files(self.root) if not path.is_relative_to(runner.store.root)]
        return runner.store.content(files), digest(list(map(str, files)))

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        from tandem.data.recipes import prepare_recipe

        parts = {"train": self.train, "dev": self.dev, "test": self.test}
        return prepare_recipe(self.recipe, self.root, self.arguments, parts, folder / "recipe")


class Aishell(Recipe):
    """AISHELL-1, with the division into words that Lhotse's recipe takes out, and the lexicon that comes with it."""

    kind: ClassVar[str] = "aishell"
    recipe: str = "aishell"

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        from tandem.text import read_lines

        sets = super().prepare(runner, folder)
        lines = read_lines(self.root / "data_aishell/transcript/aishell_transcript_v0.8.txt")
        texts = {line.split()[0]: " ".join(line.split()[1:]) for _, line in lines}
        for cut in (cut for cuts in sets.values() for cut in cuts):
            cut.supervisions[0].text = texts[cut.id]
        return sets

    def own_lexicon(self, runner: Runner) -> Path | None:
        return first_file(self.root, "resource_aishell/lexicon.txt")
