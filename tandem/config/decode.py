"""The ``decode`` key and the ``search`` group."""

from typing import Literal

from pydantic import Field, PositiveInt

from tandem.decoding.language_options import NBEST, NEURAL_WEIGHT
from tandem.steps.base import FilePath, Fraction, Rate, Settings
from tandem.steps.decoding import Search
from tandem.steps.noisy import Snrs


class Decode(Search):
    """How a run decodes, rescores and scores: the ``decode`` key.

    Args:
        tune: Whether ``lm_weight``, ``insertion_penalty`` and the neural model's weights are tuned on dev. If so, the
            given ``lm_weight`` and ``insertion_penalty`` are only where tuning starts. Without a dev set, they stay.
        rescore_lm: An ARPA model that rescores the lattices.
        rescore_text: A file of sentences from which a model is estimated that rescores the lattices.
        rescore_order: The order of that model, which is otherwise 4. Without ``rescore_text``, it asks for a second
            model of ``data.lm_text``.
        cache_weight: The share of the language model's unigram that goes to the words which were recognised in a
            speaker's other utterances. At 0 there is no such cache.
        neural_lm: A causal model of ``transformers``, by its folder or its name on the Hub, that rescores N-best lists.
        neural_revision: That model's branch, tag or commit on the Hub.
        neural_weight: The neural model's fraction of the language model score, if that is not tuned.
        nbest: How many word sequences of each lattice the neural model rescores.
        estimate_lexicon: Whether the graph gets probabilities of pronunciations and pauses from an alignment of the
            training data.
        sets: The names of the sets to score. Without it, all but the training sets; with an empty list, none.
        snrs: Tune and score only at these SNRs, in decibels or ``clean``, in sets that have any of them.
    """

    tune: bool = True
    rescore_lm: FilePath | None = None
    rescore_text: FilePath | None = None
    rescore_order: PositiveInt | None = None
    cache_weight: Rate = 0.0
    neural_lm: str | None = Field(None, min_length=1)
    neural_revision: str | None = None
    neural_weight: Fraction = NEURAL_WEIGHT
    nbest: PositiveInt = NBEST
    estimate_lexicon: bool = False
    sets: tuple[str, ...] | None = None
    snrs: Snrs | None = None

    @property
    def search(self) -> Search:
        return Search(**{name: getattr(self, name) for name in Search.model_fields})


class EngineChoice(Settings):
    """The implementation of search and alignment: the ``search`` group.

    Args:
        engine: ``native`` is Tandem's token passing on the CPU. ``auto`` takes ``k2`` on a GPU that k2 can use, and
            otherwise ``native``.
        batch_size: How many utterances a GPU scores, and k2 searches, at once. The native engine on a CPU ignores it.
    """

    engine: Literal["auto", "native", "k2"]
    batch_size: PositiveInt = 16
