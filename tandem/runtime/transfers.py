"""Copies between the host and a GPU. A plain copy makes the host wait until the GPU has done all its queued work."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor


def upload(values: Tensor | np.ndarray, device: torch.device) -> Tensor:
    """Put ``values`` on ``device``. From the host, the copy joins the GPU's queue and the host goes on."""
    tensor = torch.from_numpy(values) if isinstance(values, np.ndarray) else values
    return tensor.to(device, non_blocking=tensor.device.type == "cpu")


def download(tensors: Sequence[Tensor]) -> list[Tensor]:
    """Bring ``tensors``, which share a device and a dtype, to the host in one copy."""
    if not tensors or tensors[0].device.type == "cpu":
        return list(tensors)
    joined = torch.cat([tensor.flatten() for tensor in tensors]).cpu()
    parts = joined.split([tensor.numel() for tensor in tensors])
    return [part.view(tensor.shape) for part, tensor in zip(parts, tensors)]
