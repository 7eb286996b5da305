"""Several corpora of any kinds as one: ``data=pool``."""

import logging
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import PrivateAttr, field_validator, model_validator

from tandem.errors import all_at_once
from tandem.steps.base import Runner, Settings
from tandem.steps.corpora import Corpus, Entries
from tandem.steps.roles import Data

if TYPE_CHECKING:
    from tandem.corpora.splits import Sets

log = logging.getLogger(__name__)

POOLED_SETS = ("train", "dev", "test")
# A corpus that leaves one of these at its default takes the pool's value.
INHERITED = ("lexicon", "pronounce", "encoding", "dev_fraction", "train_only", "cut_silence")
HOW_TO_ADD = "+corpus@data.corpora.NAME=KIND data.corpora.NAME.root=DIR"


class Member(Settings):
    """One corpus of a pool.

    Args:
        name: Stands before its ids and speakers.
        corpus: The corpus, with its own sets.
    """

    name: str
    corpus: Corpus


class Pool(Corpus):
    """Corpora of any kinds, joined set by set. Each id and speaker begins with the name of its corpus.

    Each corpus is read as it would be alone, with its own ``train_minutes`` and ``noise``. Without a ``lexicon``, the
    corpora's lexicons are merged. Their language models are not used.

    Args:
        corpora: The corpora by name. A name has letters, digits and ``_``.
    """

    kind: ClassVar[str] = "pool"
    corpora: tuple[Member, ...]

    _members: dict[str, Corpus] = PrivateAttr(default_factory=dict)
    _entries: Entries | None = PrivateAttr(None)
    _has_warned_of_lm: bool = PrivateAttr(False)

    @field_validator("corpora", mode="before")
    @classmethod
    def _by_name(cls, corpora: Any) -> Any:
        """A config gives a mapping. Its order is dropped, so that it does not enter the key."""
        if isinstance(corpora, tuple) and all(isinstance(member, Member) for member in corpora):
            return corpora
        if not isinstance(corpora, dict) or not corpora:
            raise ValueError(f"a pool needs corpora, each under a name. Add each with {HOW_TO_ADD}")
        for name, corpus in corpora.items():
            if not re.fullmatch(r"\w+", name):
                raise ValueError(f"the name '{name}' may hold only letters, digits and _")
            if not isinstance(corpus, Corpus):
                raise ValueError(f"{name} is not a corpus. Give it a kind, such as folder, or add it with {HOW_TO_ADD}")
        return tuple(Member(name=name, corpus=corpora[name]) for name in sorted(corpora))

    @model_validator(mode="after")
    def _cuts_silence_in_all_or_none(self) -> "Pool":
        if self.cut_silence and (names := [member.name for member in self.corpora if not member.corpus.cut_silence]):
            raise ValueError(f"{names[0]} cannot keep its silence alone. Set cut_silence=false for the whole pool")
        return self

    @property
    def synthetic(self) -> bool:  # type: ignore[override]
        return any(member.corpus.synthetic for member in self.corpora)

    def members(self) -> dict[str, Corpus]:
        """The members of a pool within this one are named ``OUTER-INNER``, as their ids are."""
        found: dict[str, Corpus] = {}
        for name, corpus in self.direct_members().items():
            if isinstance(corpus, Pool):
                found |= {f"{name}-{inner}": member for inner, member in corpus.members().items()}
            else:
                found[name] = corpus
        return found

    def direct_members(self) -> dict[str, Corpus]:
        """The ``corpora`` by name, each with what it inherits from the pool."""
        if not self._members:
            for member in self.corpora:
                corpus = member.corpus
                unset = [key for key in INHERITED if getattr(corpus, key) == Corpus.model_fields[key].default]
                inherited = {key: getattr(self, key) for key in unset}
                self._members[member.name] = corpus.varied(**inherited)
        return self._members

    def fingerprint(self, runner: Runner) -> Any:
        """The key of a corpus leaves out its minutes and its noise. The keys of its sets have them."""
        return [[name, set_name, runner.key(data)] for (name, set_name), data in self.member_sets(runner).items()]

    def prepare(self, runner: Runner, folder: Path) -> "Sets":
        from tandem.corpora.pooling import in_pool

        sets: Sets = {}
        for (name, set_name), data in self.member_sets(runner).items():
            sets.setdefault(set_name, []).extend(in_pool(cut, name) for cut in runner.get(data).cuts())
        return sets

    def member_sets(self, runner: Runner) -> dict[tuple[str, str], Data]:
        """Each set that is pooled, by the name of its corpus and its own name."""
        return {
            (name, set_name): data
            for name, corpus in self.direct_members().items()
            for set_name, data in corpus.sets(runner).items()
            if set_name in POOLED_SETS
        }

    def own_lexicon(self, runner: Runner) -> Entries | None:
        """None if the corpora say nothing of their pronunciations: the pool's ``pronounce`` then decides for all."""
        from tandem.corpora.pooling import merged_entries

        sources = [(corpus, corpus.lexicon or corpus.own_lexicon(runner)) for corpus in self.members().values()]
        if all(source is None and _spells_alike(corpus, self) for corpus, source in sources):
            return None
        if self._entries is None:
            with all_at_once():
                self._entries = merged_entries(self._entries_of(corpus, source, runner) for corpus, source in sources)
        return self._entries

    def _entries_of(self, corpus: Corpus, source: Path | Entries | None, runner: Runner) -> Entries:
        from tandem.lexicon.dictionary import made_up_entries, read_lexicon, spelling_for

        if isinstance(source, Path):
            entries, probabilities = read_lexicon(source, corpus.encoding)
            if probabilities:
                log.warning(
                    f"{source}: its probabilities are not used in a pool. Give the pool one lexicon to keep them."
                )
            return entries
        if source is not None:
            return source
        utterances = runner.get(corpus.transcribed(runner)).utterances
        spoken = [word for utterance in utterances for word in utterance.words]
        spelling = spelling_for(spoken, corpus.spelling_rules() or self.spelling_rules(), self.case)
        entries, method = made_up_entries(spoken, [], corpus.pronounce_method, spelling)
        how = "as CMUdict says" if method == "cmudict" else "as they are spelt"
        log.warning(f"{corpus.title} has no lexicon, so its words are pronounced {how} (pronounce={method}).")
        return entries

    def own_lm(self, runner: Runner) -> None:
        for corpus in self.members().values():
            if (corpus.lm or corpus.lm_text) and not self._has_warned_of_lm:
                log.warning(f"{corpus.title}: its lm or lm_text is not used in a pool. Give it to the pool itself.")
        self._has_warned_of_lm = True


def _spells_alike(member: Corpus, pool: Corpus) -> bool:
    return member.pronounce == pool.pronounce and member.spelling in (None, pool.spelling)
