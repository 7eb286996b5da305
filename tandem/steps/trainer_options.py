"""The arguments of Lightning's ``Trainer``, as a job or a single network sets them."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    field_validator,
    model_validator,
)

from tandem.runtime.instantiate import TARGET
from tandem.steps.base import FilePath, Settings
from tandem.steps.callbacks import Callbacks

PRECISIONS = ("auto", "32-true", "bf16-mixed", "16-mixed", "64-true", "bf16-true", "16-true")
SHORT_PRECISIONS = {"32": "32-true", "64": "64-true", "16": "16-mixed", "bf16": "bf16-mixed"}
STRATEGIES = ("auto", "ddp", "ddp_find_unused_parameters_true", "ddp_find_unused_parameters_false")
PROFILERS = ("simple", "advanced", "pytorch")

BY_THE_CLOCK = "the weights would depend on the clock, which no key of the store can cover"
ONLY_FIT = "Tandem calls only the Trainer's fit, and scores by decoding. Choose the sets with decode.sets"
REFUSED = {
    "logger": "the dashboard belongs to the whole run. Choose it with logger=, such as logger=none",
    "callbacks": "they have a group of their own. Use callbacks=, or +callbacks.NAME._target_=",
    "max_time": f"{BY_THE_CLOCK}. Set max_steps. A job that is stopped goes on from its last epoch",
    "plugins": "Tandem gives the Trainer the plugins for its own ranks and its store. Remove it",
    "use_distributed_sampler": "Tandem's samplers already give each rank its part of every batch. Remove it",
    "barebones": "it turns off self.log, by which the best epoch is chosen and the curves are stored. Remove it",
    "model_registry": "trained networks are kept in the store and in the run's folder. Remove it",
    "limit_test_batches": ONLY_FIT,
    "limit_predict_batches": ONLY_FIT,
}
"""The Trainer's arguments that cannot be set, and why."""
OF_THE_JOB = ("accelerator", "devices", "num_nodes", "threads", "timeout", "device_memory")


def _precision(value: Any) -> str:
    name = "32-true" if value is None else SHORT_PRECISIONS.get(str(value), value)
    if name not in PRECISIONS:
        raise ValueError(f"{value} is not allowed. Choose from {', '.join([*SHORT_PRECISIONS, *PRECISIONS])}")
    return name


def _batches(value: Any) -> int | float | None:
    """A whole number counts batches, and a decimal one is a fraction of them. So 1.0 is all, and 1 is one."""
    if value is None or (isinstance(value, float) and value == 1):
        return None
    if isinstance(value, dict) or (isinstance(value, str) and ":" in value):
        raise ValueError(f"a time is not allowed, because {BY_THE_CLOCK}. Give a number of batches")
    if isinstance(value, float) and value > 1 and value.is_integer():
        return int(value)
    is_count = type(value) is int and value >= 0
    is_fraction = type(value) is float and 0 <= value < 1
    if not (is_count or is_fraction):
        raise ValueError(f"{value} is not allowed. Give a number of batches, or a fraction from 0.0 to 1.0")
    return value


Precision = Annotated[str, BeforeValidator(_precision)]
Batches = Annotated[int | float | None, BeforeValidator(_batches)]


class TrainerOptions(Settings):
    """The arguments of Lightning's ``Trainer``, under its names and with its meanings.

    Those from ``max_epochs`` to ``reload_dataloaders_every_n_epochs`` enter a network's key unless at their default.

    Args:
        precision: The precision of network training, such as ``32``, ``16-mixed`` or ``bf16-mixed``. ``auto`` takes
            ``bf16-mixed`` where the hardware has it. A pretrained encoder runs in bfloat16 under ``bf16-mixed`` too.
        max_epochs: The passes over the training data, in place of ``net.epochs``. -1 sets no limit.
        min_epochs: Early stopping waits for this many epochs.
        max_steps: Training ends after this many updates, if the epochs have not ended it. -1 sets no limit.
        min_steps: Early stopping waits for this many updates.
        fast_dev_run: Train and validate on one batch, or on this many, to try a system out.
        overfit_batches: Train and validate on the same few training batches: their number, or a fraction.
        limit_train_batches: The training batches of an epoch: their number, or a fraction.
        limit_val_batches: The validation batches: their number, or a fraction. With 0, the last epoch is kept.
        val_check_interval: Validate after this many training batches, or after this fraction of an epoch.
        check_val_every_n_epoch: The epochs from one validation to the next. With ``null``, ``val_check_interval``
            counts across epochs.
        accumulate_grad_batches: The batches whose gradients are summed for each update.
        gradient_clip_val: The limit on the gradients' norm or values.
        gradient_clip_algorithm: Whether ``gradient_clip_val`` limits the norm of all gradients, or each value.
        deterministic: Whether torch may use only kernels whose results repeat. ``warn`` allows others with a warning.
        benchmark: Whether cuDNN times its kernels and takes the fastest.
        sync_batchnorm: Whether batch normalisation pools its statistics over the GPUs.
        reload_dataloaders_every_n_epochs: How often the data module is asked for its loaders again. 0 is never.
        strategy: How several ranks train. It is always DDP; ``ddp_find_unused_parameters_true`` allows for weights
            that get no gradient, as ``auto`` does for a user's own LightningModule.
        num_sanity_val_steps: The validation batches that run before the training, to show mistakes early.
        log_every_n_steps: The updates between two points that ``self.log`` sends to the dashboard.
        profiler: ``simple``, ``advanced``, ``pytorch``, or a class as ``_target_``. Its report goes in ``profiles/``.
        detect_anomaly: Whether autograd reports the operation that first gives NaN.
        enable_progress_bar: Whether to draw a bar. Without a value, only in a terminal.
        enable_model_summary: Whether to print the layers and their sizes before the training.
        enable_checkpointing: Whether Lightning adds its default ``ModelCheckpoint``. A network resumes, and leaves
            its best checkpoint, either way.
        enable_autolog_hparams: Whether a module's hyperparameters go to the dashboard.
        inference_mode: Lightning reads it only outside ``fit``, as when a callback calls ``trainer.validate``.
        default_root_dir: The folder for ``profiles/`` and for the files of ``ModelCheckpoint``, in place of the run's.
    """

    precision: Precision = "auto"
    max_epochs: int | None = Field(default=None, ge=-1)
    min_epochs: NonNegativeInt | None = None
    max_steps: int = Field(default=-1, ge=-1)
    min_steps: NonNegativeInt | None = None
    fast_dev_run: NonNegativeInt = 0
    overfit_batches: int | float = 0
    limit_train_batches: Batches = None
    limit_val_batches: Batches = None
    val_check_interval: Batches = None
    check_val_every_n_epoch: PositiveInt | None = 1
    accumulate_grad_batches: PositiveInt = 1
    gradient_clip_val: NonNegativeFloat | None = None
    gradient_clip_algorithm: Literal["norm", "value"] | None = None
    deterministic: bool | Literal["warn"] | None = None
    benchmark: bool | None = None
    sync_batchnorm: bool = False
    reload_dataloaders_every_n_epochs: NonNegativeInt = 0
    strategy: str = "auto"
    num_sanity_val_steps: int = Field(default=0, ge=-1)
    log_every_n_steps: NonNegativeInt = 50
    profiler: str | dict[str, Any] | None = None
    detect_anomaly: bool = False
    enable_progress_bar: bool | None = None
    enable_model_summary: bool = False
    enable_checkpointing: bool | None = None
    enable_autolog_hparams: bool = True
    inference_mode: bool = True
    default_root_dir: FilePath | None = None

    only_observe: ClassVar[frozenset[str]] = frozenset(
        {
            *("strategy", "num_sanity_val_steps", "log_every_n_steps", "profiler", "detect_anomaly", "inference_mode"),
            *("enable_progress_bar", "enable_model_summary", "enable_checkpointing", "enable_autolog_hparams"),
            "default_root_dir",
        }
    )
    """The arguments that leave the weights as they would be without them."""
    same_as_default: ClassVar[dict[str, Any]] = {
        "min_epochs": 0,
        "min_steps": 0,
        "gradient_clip_val": 0,
        "gradient_clip_algorithm": "norm",
        "deterministic": False,
        "benchmark": False,
    }
    """Other ways to write a default, which therefore keep the key."""

    @model_validator(mode="before")
    @classmethod
    def _without_refused(cls, fields: Any) -> Any:
        """A refused argument may still be there as ``null`` or ``false``, as in a config from another project."""
        if not isinstance(fields, dict):
            return fields
        for name, value in fields.items():
            is_unset = value is None or (value is False and name != "logger")
            if name in REFUSED and not is_unset:
                raise ValueError(f"{name} cannot be set, because {REFUSED[name]}")
            if name in OF_THE_JOB and name not in cls.model_fields:
                raise ValueError(
                    f"{name} cannot be set for one network, as all steps share the ranks. Set trainer.{name}"
                )
        return {name: value for name, value in fields.items() if name not in REFUSED}

    @field_validator("overfit_batches", mode="before")
    @classmethod
    def _count_or_fraction(cls, value: Any) -> int | float:
        batches = _batches(value or 0)
        return 1.0 if batches is None else batches

    @field_validator("max_epochs", "max_steps", "limit_train_batches")
    @classmethod
    def _trains_at_all(cls, value: Any) -> Any:
        if value == 0:
            raise ValueError("0 would leave the network untrained. For a quick trial, set trainer.fast_dev_run=true")
        return value

    @field_validator("val_check_interval")
    @classmethod
    def _is_an_interval(cls, value: Any) -> Any:
        if value == 0:
            raise ValueError("0 is no interval. To train without validation, set trainer.limit_val_batches=0")
        return value

    @field_validator("strategy")
    @classmethod
    def _is_ddp(cls, value: str) -> str:
        if value not in STRATEGIES:
            raise ValueError(
                f"{value} cannot be used, because Tandem starts the ranks itself and each holds the whole network. "
                f"Choose from {', '.join(STRATEGIES)}"
            )
        return value

    @field_validator("profiler")
    @classmethod
    def _is_a_profiler(cls, value: Any) -> Any:
        names_a_class = isinstance(value, dict) and isinstance(value.get(TARGET), str)
        if not (value is None or value in PROFILERS or names_a_class):
            raise ValueError(f"{value} is not allowed. Choose from {', '.join(PROFILERS)}, or give a _target_")
        return value

    def with_values_of(self, other: "TrainerOptions") -> "TrainerOptions":
        """These options, but for those that ``other`` was given."""
        values = {name: getattr(self, name) for name in TrainerOptions.model_fields}
        given = {name: getattr(other, name) for name in other.model_fields_set}
        return TrainerOptions(**{**values, **given})

    def changed(self) -> dict[str, Any]:
        """The Trainer's arguments, other than the precision, that are not at their default."""
        defaults = {name: field.default for name, field in TrainerOptions.model_fields.items() if name != "precision"}
        return {name: getattr(self, name) for name, default in defaults.items() if getattr(self, name) != default}

    def deciding(self) -> dict[str, Any]:
        """Those of the ``changed`` arguments that decide the weights."""
        return {
            name: value
            for name, value in self.changed().items()
            if name not in self.only_observe and (name, value) not in self.same_as_default.items()
        }


class Training(NamedTuple):
    """What a job says of the training of all its networks."""

    options: TrainerOptions
    callbacks: Callbacks
    folder: Path | None = None
    """The run's folder, for the files that callbacks and profilers write. Without one, the working directory."""
