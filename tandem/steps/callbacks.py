"""The ``callbacks`` group: Lightning callbacks by name, each as a ``_target_`` with its arguments."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from tandem.runtime.instantiate import TARGET

CHANGES_RESULT = "changes_result"
LIGHTNING = "pytorch_lightning."
UNIFIED_LIGHTNING = "lightning.pytorch."  # the same classes, as the package ``lightning`` names them

OBSERVERS = frozenset(
    {
        "DeviceStatsMonitor",
        "LearningRateMonitor",
        "ModelCheckpoint",
        "ModelSummary",
        "OnExceptionCheckpoint",
        "RichModelSummary",
        "RichProgressBar",
        "TQDMProgressBar",
        "ThroughputMonitor",
    }
)
"""Lightning's callbacks that leave the weights as they would be without them."""

REFUSED = {
    "Timer": "the weights would depend on the clock, which no key of the store can cover. Set trainer.max_steps",
    "BatchSizeFinder": "it would size the batches by this machine's memory, which no key covers. Set net.batch_size",
}


def _lightning_class(callback: dict[str, Any]) -> str | None:
    """The name of the callback's class, if it is one of Lightning's own."""
    target = callback[TARGET]
    return target.rpartition(".")[2] if target.startswith(LIGHTNING) else None


def _checked(callback: Any) -> Any:
    if callback is None:
        return None
    if not isinstance(callback, dict) or not isinstance(callback.get(TARGET), str):
        raise ValueError("give its class as _target_, as in {_target_: pytorch_lightning.callbacks.EarlyStopping}")
    if not isinstance(callback.get(CHANGES_RESULT, True), bool):
        raise ValueError(f"{CHANGES_RESULT} is true or false")
    if callback[TARGET].startswith(UNIFIED_LIGHTNING):
        callback = {**callback, TARGET: LIGHTNING + callback[TARGET].removeprefix(UNIFIED_LIGHTNING)}
    if reason := REFUSED.get(_lightning_class(callback) or ""):
        raise ValueError(f"{callback[TARGET]} cannot be used, because {reason}")
    return callback


Callbacks = dict[str, Annotated[dict[str, Any] | None, BeforeValidator(_checked)]]
"""By name. One that is ``null`` is left out, which is how a single network drops one of the job's."""


def changes_result(callback: dict[str, Any]) -> bool:
    """Whether the callback enters a network's key. Any may change the weights, unless it is known or said not to."""
    return callback.get(CHANGES_RESULT, _lightning_class(callback) not in OBSERVERS)


def call_of(callback: dict[str, Any]) -> dict[str, Any]:
    """The callback's ``_target_`` and its constructor's arguments."""
    return {name: value for name, value in callback.items() if name != CHANGES_RESULT}
