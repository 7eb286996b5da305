"""The user's own corpora: Kaldi directories, a folder of audio, and Lhotse's manifests and recipes."""

from collections.abc import Sequence
from os.path import expanduser, isfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import model_validator

from tandem.corpora.listing import Listing
from tandem.errors import TandemError, all_at_once, gathering, some, warn
from tandem.steps.base import FilePath, Runner, Step
from tandem.steps.corpora import Corpus, ListedCorpus, OneOrMore, first_file, only_file
from tandem.store.store import digest

if TYPE_CHECKING:
    from tandem.corpora.splits import Sets

Names = Annotated[tuple[str, ...], OneOrMore]


class Kaldi(ListedCorpus):
    """A corpus of Kaldi data directories.

    Args:
        root: The folder that holds the data directories, and perhaps ``lexicon.txt`` or ``local/dict`` and an ARPA
            file.
        train: The training directory under ``root``, if it is not called ``train``.
        dev: The dev directory under ``root``, if it is not called ``dev``.
        test: The test directory under ``root``, if it is not called ``test``.
        allow_commands: Whether commands in ``wav.scp`` may run. The usual ``sph2pipe`` and ``flac`` lines need no
            permission, since their file is read directly.
    """

    kind: ClassVar[str] = "kaldi"
    root: FilePath
    train: str | None = None
    dev: str | None = None
    test: str | None = None
    allow_commands: bool = False

    def listing(self, runner: Runner) -> Listing:
        from tandem.corpora.kaldi import list_kaldi
        from tandem.corpora.wording import lexicon_knows, with_spaces, without_marks_of_layout

        listing = list_kaldi(self.root, self.set_locations(), self.allow_commands, self.encoding)
        lexicon = self.lexicon or self.own_lexicon(runner)
        knows = lexicon_knows(lexicon, self.encoding) if lexicon else None
        return with_spaces(without_marks_of_layout(listing, knows), knows, self.root)

    def own_lexicon(self, runner: Runner) -> Path | None:
        return first_file(self.root, "lexicon.txt", "local/dict/lexicon.txt", "local/dict/lexiconp.txt")

    def own_lm(self, runner: Runner) -> Path | None:
        return only_file(self.root, "lm", "*.arpa", "*.arpa.gz")


class Folder(ListedCorpus):
    """A folder of audio files, with a transcript beside each or with tables that list them.

    Args:
        root: The folder, or a table in it.
        table: The CSV, TSV, JSON Lines or Parquet file that lists the utterances, from the working folder or from
            ``root``. Without it, transcripts or tables are sought under ``root``.
        punctuation: ``strip`` takes the punctuation off words that the lexicon lacks as written, and makes a tag of
            what is in brackets. ``keep`` leaves both.
        speaker_channels: Whether the speakers of a transcript beside the audio each have a channel of their own, in the
            order in which it names them. Otherwise the channels are averaged.
        tiers: The tiers to read in ELAN files, TextGrids and ELAN's text exports, with ``*`` for any text, as in
            ``orth@*``. Without any, each speaker's transcription is told from translations, glosses and notes.
    """

    kind: ClassVar[str] = "folder"
    root: FilePath
    table: FilePath | None = None
    punctuation: Literal["strip", "keep"] = "strip"
    speaker_channels: bool = False
    tiers: Names = ()

    unkeyed: ClassVar[frozenset[str]] = Corpus.unkeyed | {"speaker_channels", "tiers"}  # their effect is fingerprinted

    @property
    def folder(self) -> Path:
        return self.root.parent if self.root.is_file() else self.root

    @model_validator(mode="before")
    @classmethod
    def _table_under_root(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """A table that is not in the working folder is sought under the root."""
        root = fields.get("root")
        table = fields.get("table")
        if isinstance(root, str | Path) and isinstance(table, str | Path) and not isfile(expanduser(table)):
            under_root = Path(expanduser(root), table)
            return {**fields, "table": under_root} if isfile(under_root) else fields
        return fields

    def listing(self, runner: Runner) -> Listing:
        from tandem.corpora.wording import (
            cmudict_knows,
            in_lexicon_words,
            lexicon_knows,
            spelt_marks,
            with_spaces,
            without_marks_of_layout,
        )

        listing = self.listing_as_written(runner)
        if self.tiers and not any(listed.tier for part in listing.values() for listed in part):
            warn(f"{self.root}: data.tiers has no effect, since none of the transcripts that are read has tiers.")
        lexicon = self.lexicon or self.own_lexicon(runner)
        knows = lexicon_knows(lexicon, self.encoding) if lexicon else None
        listing = without_marks_of_layout(listing, knows)
        if self.punctuation == "keep":
            return with_spaces(listing, knows, self.root)
        if knows is None:
            in_cmudict = cmudict_knows(listing, self.pronounce_method)
            marks = "" if in_cmudict else spelt_marks(listing, self.spelling_rules(), self.root)
            # CMUdict's 's is the letter's name, and no ending.
            in_words = in_lexicon_words(listing, in_cmudict, clitics=False, marks=marks)
            return with_spaces(in_words, None, self.root)
        return in_lexicon_words(with_spaces(listing, knows, self.root), knows)

    def listing_as_written(self, runner: Runner | None = None) -> Listing:
        """The utterances with the punctuation and the brackets of their files. Only Parquet files need ``runner``."""
        from tandem.corpora.folder import has_transcripts, list_folder
        from tandem.corpora.table import find_tables, list_tables

        def listed_in(tables: dict[Path, str]) -> Listing:
            unpack = (lambda path: runner.get(UnpackedAudio(path=path))) if runner else None
            return list_tables(tables, self.folder, self.encoding, unpack)

        def has_table() -> bool:
            """Whether the root has a table that lists utterances, and not one of speakers or the like."""
            with gathering():
                return bool(listed_in(find_tables(self.root)))
            return False

        if table := self.table or (self.root if self.root.is_file() else None):
            return listed_in({table: "train"})
        has_plain_transcripts = has_transcripts(self.root, (".txt", ".lab"))
        lies_beside = has_plain_transcripts or (has_transcripts(self.root) and not has_table())
        if not lies_beside and (tables := find_tables(self.root)):
            return listed_in(tables)
        return list_folder(self.root, self.encoding, self.speaker_channels, self.tiers)

    def own_lexicon(self, runner: Runner) -> Path | None:
        return first_file(self.folder, "lexicon.txt")

    def own_lm(self, runner: Runner) -> Path | None:
        return only_file(self.folder, "lm", "*.arpa", "*.arpa.gz")


class UnpackedAudio(Step[Path]):
    """The audio within a Parquet file, as a folder with a file for each row.

    Args:
        path: The Parquet or Arrow file.
    """

    kind: ClassVar[str] = "unpacked_audio"
    path: FilePath

    quick: ClassVar[bool] = True
    unkeyed: ClassVar[frozenset[str]] = frozenset({"path"})

    def fingerprint(self, runner: Runner) -> Any:
        return runner.store.content([self.path]), self.path.name  # rows that name no file are called after it

    def write(self, runner: Runner, folder: Path) -> None:
        from tandem.corpora.parquet import unpack_audio

        unpack_audio(self.path, folder)

    def read(self, runner: Runner, folder: Path) -> Path:
        return folder


class Manifests(Corpus):
    """A corpus of Lhotse manifests: cuts, recordings with supervisions, or Shar.

    Args:
        root: A folder in which manifests are found by ``train``, ``dev`` and ``test`` in their names.
        train: The training set's manifests or Shar folder, in place of those under ``root``.
        dev: The same for the dev set.
        test: The same for the test set.
        allow_commands: Whether recordings whose source is a command may run it.
        shared_speakers: Whether a speaker's name means one person in all the manifests of a set. By default it does,
            unless each manifest counts its speakers from 0, 1 or A.
    """

    kind: ClassVar[str] = "lhotse"
    root: FilePath | None = None
    train: Annotated[tuple[FilePath, ...], OneOrMore] = ()
    dev: Annotated[tuple[FilePath, ...], OneOrMore] = ()
    test: Annotated[tuple[FilePath, ...], OneOrMore] = ()
    allow_commands: bool = False
    shared_speakers: bool | None = None

    unkeyed: ClassVar[frozenset[str]] = Corpus.unkeyed | {"shared_speakers"}  # the fingerprint has its effect

    @property
    def manifests(self) -> dict[str, Sequence[Path]]:
        from tandem.corpora.manifests import find_manifests, manifests_at

        found: dict[str, Sequence[Path]] = {}
        for name, given in self.set_locations().items():
            if paths := given or (self.root and find_manifests(self.root, name)):
                found[name] = manifests_at(paths, name)
            elif name != "dev":
                where = (
                    f"{self.root}: has no manifest with '{name}' in its name"
                    if self.root
                    else "data=lhotse has no data"
                )
                raise TandemError(f"{where}. Set data.root to the manifests' folder, or give data.{name}=PATH.")
        return found

    def fingerprint(self, runner: Runner) -> Any:
        """Shar shards count by their archives, and are not unpacked."""
        from tandem.corpora.cuts import sources
        from tandem.corpora.manifest_checks import audio_files
        from tandem.corpora.manifests import read_utterances, resolved_utterances
        from tandem.corpora.shar import archive_of
        from tandem.corpora.splits import speech_of
        from tandem.corpora.wording import needs_spaces

        contents: dict[str, Any] = {}
        with all_at_once():
            manifests = self.manifests
            for name, paths in manifests.items():
                cuts = read_utterances(paths, encoding=self.encoding, shared_speakers=self.shared_speakers)
                archives = list(filter(None, map(archive_of, paths)))
                unarchived = [cut for cut in cuts if not (archives and next(sources(cut)).type == "shar")]
                audio = [*audio_files(unarchived, self.allow_commands), *archives]
                files = runner.store.content(filter(isfile, paths))
                contents[name] = [files, runner.store.content(audio), digest(list(map(str, audio)))]
                if resolved := resolved_utterances(cuts):
                    contents[name].append(digest(resolved))
                if needs_spaces([cut.supervisions[0].text for cut in cuts]):
                    contents[name].append(_division_fingerprint(self, runner))
                if name == "train":
                    contents[name] += self.split_fingerprint(manifests, map(speech_of, cuts))
        return contents

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        from tandem.corpora.manifest_checks import audio_files, check_transforms
        from tandem.corpora.manifests import read_utterances

        sets = {}
        with all_at_once():
            for name, paths in self.manifests.items():
                sets[name] = read_utterances(paths, folder / "audio" / name, self.encoding, self.shared_speakers)
                audio_files(sets[name], self.allow_commands)
                check_transforms(sets[name], some(list(map(str, paths)), 2))
        _put_in_spaces(sets, self, runner)
        return sets

    def own_lexicon(self, runner: Runner) -> Path | None:
        return self.root and first_file(self.root, "lexicon.txt")


class Recipe(Corpus):
    """A corpus that one of Lhotse's recipes prepares.

    Args:
        root: The corpus's folder, which is the recipe's first argument.
        recipe: The recipe's name: ``NAME`` runs Lhotse's ``prepare_NAME``.
        arguments: Further keyword arguments of that function.
        train: The recipe's parts to train on. Without any, those with ``train`` in their names.
        dev: The parts of the dev set. Without any, those with ``dev`` in their names.
        test: The parts of the test set. Without any, those with ``test`` in their names.
    """

    kind: ClassVar[str] = "recipe"
    root: FilePath
    recipe: str
    arguments: dict[str, Any] = {}  # noqa: RUF012
    train: Names = ()
    dev: Names = ()
    test: Names = ()

    def fingerprint(self, runner: Runner) -> Any:
        from tandem.corpora.corpus_files import visible_files

        files = [path for path in visible_files(self.root) if not path.is_relative_to(runner.store.root)]
        content = runner.store.content(files), digest(list(map(str, files)))
        return (*content, _division_fingerprint(self, runner)) if self.lexicon else content

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        from tandem.corpora.recipes import prepare_recipe

        with all_at_once():
            sets = prepare_recipe(self.recipe, self.root, self.arguments, self.set_locations(), folder / "recipe")
        self.correct_texts(sets)
        _put_in_spaces(sets, self, runner)
        return sets

    def correct_texts(self, sets: "Sets") -> None:
        """Change the transcripts that the recipe made, in place."""


class Aishell(Recipe):
    """AISHELL-1, with the division into words that Lhotse's recipe takes out, and the lexicon that comes with it."""

    kind: ClassVar[str] = "aishell"
    recipe: str = "aishell"

    def correct_texts(self, sets: "Sets") -> None:
        from tandem.formats.text import read_lines

        lines = read_lines(self.root / "data_aishell/transcript/aishell_transcript_v0.8.txt")
        texts = {line.split()[0]: " ".join(line.split()[1:]) for _, line in lines}
        for cut in (cut for cuts in sets.values() for cut in cuts):
            cut.supervisions[0].text = texts[cut.id]

    def own_lexicon(self, runner: Runner) -> Path | None:
        return first_file(self.root, "resource_aishell/lexicon.txt")


def _put_in_spaces(sets: "Sets", corpus: Corpus, runner: Runner) -> None:
    """Divide the texts of ``sets`` by the corpus's lexicon, if their script writes no spaces."""
    from tandem.corpora.wording import lexicon_knows, put_in_spaces

    lexicon = corpus.lexicon or corpus.own_lexicon(runner)
    put_in_spaces(sets, lexicon_knows(lexicon, corpus.encoding) if isinstance(lexicon, Path) else None, corpus.title)


def _division_fingerprint(corpus: Corpus, runner: Runner) -> Any:
    """What decides how such texts are divided."""
    lexicon = corpus.lexicon or corpus.own_lexicon(runner)
    return "divided", runner.store.content([lexicon]) if isinstance(lexicon, Path) else None
