"""Model sizes for ``data.train_minutes``, where a corpus's own would be too large."""

from omegaconf import DictConfig

# Each is the size for an hour of speech, and the power of the hours that it grows with.
GROWTH = {
    "states": (900, 0.5),
    "gaussians": (4000, 0.8),
    "mono_gaussians": (2000, 0.8),
    "components": (90, 0.5),
    "substates": (1800, 0.8),
}


def fit_sizes_to_minutes(config: DictConfig, overridden: set[str]) -> None:
    """Lower the ``sizes`` in place to what the minutes of speech can train, except those that the user has set."""
    minutes = config.data.get("train_minutes")
    if not isinstance(minutes, int | float) or not 0 < minutes < float("inf"):
        return
    for name, (at_one_hour, power) in GROWTH.items():
        if f"sizes.{name}" not in overridden and isinstance(config.sizes[name], int):
            trainable = max(round(at_one_hour * (minutes / 60) ** power), 1)
            config.sizes[name] = min(config.sizes[name], trainable)
