"""The names of what a search can minimise."""

from typing import Annotated

from pydantic import AfterValidator

MODEL_FIGURES = ("parameters", "states")
SET_FIGURES = ("wer", "cer", "errors", "substitutions", "deletions", "insertions", "oracle_wer", "nce")


def _is_objective(name: str) -> str:
    set_name, _, figure = name.partition("/")
    if name in MODEL_FIGURES or (set_name.startswith("dev") and figure in SET_FIGURES):
        return name
    if figure in SET_FIGURES:
        raise ValueError(f"{name} would choose settings on a set that is not dev. Take dev/{figure}")
    choices = ", ".join([*(f"dev/{figure}" for figure in SET_FIGURES), *MODEL_FIGURES])
    raise ValueError(f"there is no '{name}'. Choose from {choices}")


Objective = Annotated[str, AfterValidator(_is_objective)]
