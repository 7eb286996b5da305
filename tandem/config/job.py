"""The whole configuration of a run, typed."""

from typing import Annotated

from pydantic import Field, NonNegativeInt, model_validator

from tandem.config.decode import Decode, EngineChoice
from tandem.config.loggers import Logger
from tandem.config.objective import Objective
from tandem.config.rounds import Rounds
from tandem.config.trainer import Hardware
from tandem.decoding.language_options import LanguageOptions
from tandem.errors import TandemError
from tandem.steps.base import FilePath, Settings
from tandem.steps.callbacks import Callbacks
from tandem.steps.corpora import Corpus, OneOrMore
from tandem.steps.designs import Design
from tandem.steps.encoders import Pretrained
from tandem.steps.roles import Features, System
from tandem.steps.systems import BackEnd


class Job(Settings):
    """The root of the configuration.

    ``system`` is what runs. ``features``, ``encoder``, ``net``, ``model``, ``steps``, ``sizes`` and ``other_data``
    reach it only by interpolation.

    Args:
        name: What the run is called in its folder's path, in reports and on the dashboard.
        store: The folder that keeps every step's result, for this run and later ones.
        plugins: The user's Python modules to import, which define further kinds.
        seed: Moves every random choice of training: each step's own ``seed`` counts from 1000 times this one. The
            corpus, its noise and the choice of ``data.train_minutes`` stay.
        objective: What a search minimises: a figure of the dev set, such as ``dev/wer`` or ``dev/cer``, or the model's
            ``parameters`` or ``states``. A list gives several objectives.
        overwrite: Whether a run may replace files in its folder that Tandem did not write, or that were changed since.
        data: The corpus to train, tune and test on.
        other_data: A second corpus, for systems whose network is trained elsewhere.
        features: The front end.
        encoder: The pretrained encoder, for the systems that are built on one.
        net: The network's shape, and how it is trained.
        model: The last back end of the system.
        system: The system that is trained, tuned and scored.
        rounds: How it is trained again with ``data.untranscribed``. A system without them refuses that key.
        steps: The earlier stages by name. Only those that ``system`` leads to are run.
        sizes: Named values that the configs refer to, such as the number of tied states. Each corpus sets its own.
        decode: The search, the rescoring and the sets to score.
        search: The engine that searches and aligns.
        trainer: The devices, the processes, and the arguments of Lightning's ``Trainer``.
        callbacks: Lightning callbacks by name, each as ``_target_`` with its arguments, for the training of every
            network.
        logger: The dashboard to report to.
        warnings: Warnings about the configuration itself, for ``results.json``. Tandem fills it in.
    """

    name: str
    store: FilePath
    plugins: Annotated[tuple[str, ...], OneOrMore]
    seed: NonNegativeInt = 0
    objective: Annotated[tuple[Objective, ...], OneOrMore] = Field(("dev/wer",), min_length=1)
    overwrite: bool = False
    data: Corpus
    other_data: Corpus
    features: Features
    encoder: Pretrained | None = None
    net: Design
    model: BackEnd
    system: System
    rounds: Rounds | None = None
    steps: dict[str, Settings | dict[str, Settings]]
    sizes: dict[str, object]
    decode: Decode
    search: EngineChoice
    trainer: Hardware
    callbacks: Callbacks = Field(default_factory=dict)
    logger: Logger = Field(default_factory=Logger)
    warnings: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _has_one_source_for_each_model(self) -> "Job":
        LanguageOptions.of(data=self.data, decode=self.decode)  # refuses options that contradict each other
        return self

    @model_validator(mode="after")
    def _can_use_its_untranscribed_speech(self) -> "Job":
        data = self.data
        others = [member for member in (*data.members().values(), self.other_data) if member is not data]
        if title := next((corpus.title for corpus in others if corpus.untranscribed), None):
            raise TandemError(f"{title}: its untranscribed speech would not be used. Give it as data.untranscribed.")
        if data.untranscribed is None:
            if data.untranscribed_minutes:
                raise TandemError("data.untranscribed_minutes needs data.untranscribed. Give both, or neither.")
            return self
        if self.rounds is None:
            raise TandemError(
                f"{self.name} cannot use data.untranscribed, since it has no rounds. "
                "Choose system=pretrained or best_pretrained, or leave the key out."
            )
        if data.untranscribed == "rest" and not data.train_minutes:
            raise TandemError("data.untranscribed=rest is what data.train_minutes leaves out. Set that too.")
        if names := self.rounds.needing_transcripts():
            raise TandemError(
                f"{names[0]} would read transcripts of the untranscribed speech. "
                "Give its model realign: [], or its net a target for each frame."
            )
        return self
