"""Choosing a search engine that works on the device."""

import importlib.util
import logging

import torch

from tandem.errors import TandemError
from tandem.search.engine import Engine

log = logging.getLogger(__name__)

K2_REMEDY = (
    f"Install the wheel built for torch {torch.__version__} from https://k2-fsa.github.io/k2/cpu.html or cuda.html; "
    "a plain `pip install k2` replaces your torch."
)


def choose_engine(name: str = "auto", device: torch.device | str = "cpu", batch_size: int = 16) -> Engine:
    """Make a search engine, or say why it cannot run.

    Args:
        name: ``native``, ``k2``, or ``auto``, which takes k2 when the device is a GPU and k2 can use it.
        device: That on which frames are scored.
        batch_size: How many utterances a GPU scores, and k2 searches, at once.
    """
    device_kind = torch.device(device).type
    if device_kind == "mps":
        raise TandemError("The device mps has no float64, which Tandem's statistics need. Use cpu.")
    if name == "auto":
        name = "native"
        if device_kind == "cuda" and importlib.util.find_spec("k2"):
            if problem := _k2_problem(device_kind):
                log.warning(f"Search runs on the CPU, because k2 {problem}. {K2_REMEDY}")
            else:
                name = "k2"
    if name == "native":
        from tandem.search.native import NativeEngine

        return NativeEngine(1 if device_kind == "cpu" else batch_size)
    if name != "k2":
        raise TandemError(f"There is no search engine '{name}'. Choose auto, native or k2.")
    if problem := _k2_problem(device_kind):
        raise TandemError(f"search=k2 needs k2, which {problem}.\n{K2_REMEDY} Or use search=native, which needs no k2.")
    from tandem.search.k2_engine import K2Engine

    return K2Engine(batch_size)


def _k2_problem(device_kind: str) -> str | None:
    """Why k2 cannot search on that kind of device, if it cannot."""
    try:
        k2 = importlib.import_module("k2")
    except (ImportError, OSError) as error:
        return f"does not import ({error})"
    return "is a build with no CUDA" if device_kind == "cuda" and not k2.with_cuda else None
