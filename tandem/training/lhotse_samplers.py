"""Lhotse's samplers on torch 1.13, which the last build of k2 needs."""

from torch.utils.data import Sampler


def allow_lhotse_samplers() -> None:
    """Make the unused argument ``data_source`` of torch's ``Sampler`` optional, as it is in later releases.

    Lhotse's samplers do not give it, so none of them could be made otherwise.
    """
    constructor = vars(Sampler).get("__init__")
    if constructor is not None and not constructor.__defaults__:
        constructor.__defaults__ = (None,)
