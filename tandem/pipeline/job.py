"""The whole configuration of a run, typed."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from tandem.errors import TandemError
from tandem.pipeline.loggers import Logger
from tandem.steps.base import FilePath, Fraction, Settings
from tandem.steps.corpora import Corpus, OneOrMore
from tandem.steps.decoding import Search
from tandem.steps.designs import Design
from tandem.steps.encoders import Pretrained
from tandem.steps.noisy import Snrs
from tandem.steps.roles import Features, System
from tandem.steps.systems import BackEnd

if TYPE_CHECKING:
    import torch


class Decode(Search):
    """With ``tune``, the weights are only where the search on dev data starts."""

    tune: bool = True
    rescore_lm: FilePath | None = None
    rescore_text: FilePath | None = None
    rescore_order: PositiveInt | None = None
    """Of the model of ``rescore_text``, by default 4. Without that, it asks for a second model of ``data.lm_text``."""
    neural_lm: str | None = Field(None, min_length=1)
    """A causal model of ``transformers``, by its folder or its name on the Hub, that rescores the ``nbest``."""
    neural_revision: str | None = None
    neural_weight: Fraction = 0.5
    """Its share of the language model score, if that is not tuned."""
    nbest: PositiveInt = 30
    estimate_lexicon: bool = False
    """Whether the graph gets probabilities of pronunciations and pauses from an alignment of the training data."""
    sets: tuple[str, ...] | None = Field(None, min_length=1)
    """The sets to score; by default all but the training sets."""
    snrs: Snrs | None = None
    """Tune and score only at these SNRs, in sets that have any of them."""

    @property
    def search(self) -> Search:
        return Search(**{name: getattr(self, name) for name in Search.model_fields})


class EngineChoice(Settings):
    engine: Literal["auto", "native", "k2"]
    batch_size: PositiveInt = 16


class Hardware(Settings):
    accelerator: Literal["auto", "cpu", "cuda", "gpu"] = "auto"
    precision: Literal["auto", "32-true", "bf16-mixed", "16-mixed"] = "auto"
    """Of network training alone. ``auto`` takes bfloat16 where the hardware has it."""
    threads: PositiveInt | None = None
    """Of each rank."""
    devices: PositiveInt | Literal["auto"] = 1
    """Ranks on each node: GPUs or, without any, processes. ``auto`` is all GPUs, or one process."""
    num_nodes: PositiveInt = 1
    timeout: PositiveFloat = 1800.0
    """The seconds that a rank waits for the others, at the start and at each exchange."""

    def ranks_per_node(self) -> int:
        import torch

        gpus = torch.cuda.device_count() if self.device().type == "cuda" else 0
        if self.devices == "auto":
            return max(gpus, 1)
        if 0 < gpus < self.devices:
            raise TandemError(f"trainer.devices={self.devices}, but torch finds {gpus} GPUs. Lower it.")
        return self.devices

    def device(self) -> "torch.device":
        import torch

        if self.accelerator in ("cuda", "gpu") and not torch.cuda.is_available():
            raise TandemError(f"trainer.accelerator={self.accelerator}, but torch finds no GPU. Set it to cpu or auto.")
        return torch.device("cuda" if self.accelerator != "cpu" and torch.cuda.is_available() else "cpu")

    def resolved_precision(self) -> str:
        import torch

        if self.precision != "auto":
            return self.precision
        if self.device().type == "cuda":
            native = torch.cuda.get_device_capability()[0] >= 8
        else:
            native = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
        return "bf16-mixed" if native else "32-true"


class Job(Settings):
    """The root of the configuration. ``system`` is what runs; the other groups reach it by interpolation."""

    name: str
    store: FilePath
    plugins: Annotated[tuple[str, ...], OneOrMore]
    seed: NonNegativeInt = 0
    data: Corpus
    other_data: Corpus
    features: Features
    encoder: Pretrained | None = None
    net: Design
    model: BackEnd
    system: System
    steps: dict[str, Settings | dict[str, Settings]]
    sizes: dict[str, object]
    decode: Decode
    search: EngineChoice
    trainer: Hardware
    logger: Logger
    warnings: tuple[str, ...] = ()
    """About the configuration itself, for ``results.json``."""

    @model_validator(mode="after")
    def _has_one_source_for_each_model(self) -> "Job":
        data = self.data
        decode = self.decode
        if data.lm and data.lm_text:
            raise TandemError("data.lm and data.lm_text both give the graph's language model. Give one of them.")
        if decode.rescore_lm and (decode.rescore_text or decode.rescore_order):
            raise TandemError(
                "decode.rescore_lm is a finished model. Drop decode.rescore_text and decode.rescore_order."
            )
        if decode.rescore_order and not (decode.rescore_text or data.lm_text):
            raise TandemError("decode.rescore_order needs a text. Give decode.rescore_text or data.lm_text.")
        return self
