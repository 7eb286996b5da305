"""What a training loop tells the program that runs it."""

from collections.abc import Callable
from typing import Any

Report = Callable[[int, dict[str, float]], None]
"""Takes an iteration or epoch, and the points that it adds to the training curves."""


class Progress:
    """Takes a loop's curves and checkpoints. This base keeps nothing, so a loop with it always starts afresh."""

    def report(self, iteration: int, values: dict[str, float]) -> None:
        """Add a point to the curves."""

    def save(self, state: Any) -> None:
        """Keep all that the loop needs to go on, as anything that ``tandem.formats.archive`` can save."""

    def restore(self) -> Any:
        """What an interrupted run of the same loop saved last, or None."""
        return None
