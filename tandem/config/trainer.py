"""The ``trainer`` group."""

from typing import TYPE_CHECKING, Literal

from pydantic import PositiveFloat, PositiveInt

from tandem.errors import TandemError
from tandem.steps.base import Settings

if TYPE_CHECKING:
    import torch

BFLOAT16_CAPABILITY = 8  # the CUDA compute capability of Ampere, the first with bfloat16 in hardware


class Hardware(Settings):
    """The devices and the processes of a run: the ``trainer`` group.

    Args:
        accelerator: The kind of device. ``gpu`` is ``cuda``, and ``auto`` takes a GPU if torch finds one.
        precision: The precision of network training, by Lightning's name. ``auto`` takes bfloat16 where the hardware
            has it. A pretrained encoder runs in bfloat16 under ``bf16-mixed`` too.
        threads: The CPU threads of each rank. Without it, torch's own number, divided among the ranks that Tandem
            starts.
        devices: The ranks on each node: GPUs or, without any, processes. ``auto`` is all GPUs, or one process.
        num_nodes: The number of machines. The world size is this times the ranks on each.
        timeout: The seconds that a rank waits for the others, at the start and at each exchange.
        device_memory: The gigabytes of a GPU that stored frames and the temporary values of scoring may take, half
            each. Models, networks in training, a batch's scores and k2 take theirs besides.
    """

    accelerator: Literal["auto", "cpu", "cuda", "gpu"] = "auto"
    precision: Literal["auto", "32-true", "bf16-mixed", "16-mixed"] = "auto"
    threads: PositiveInt | None = None
    devices: PositiveInt | Literal["auto"] = 1
    num_nodes: PositiveInt = 1
    timeout: PositiveFloat = 1800.0
    device_memory: PositiveFloat = 4.0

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
            has_bfloat16 = torch.cuda.get_device_capability()[0] >= BFLOAT16_CAPABILITY
        else:
            has_bfloat16 = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
        return "bf16-mixed" if has_bfloat16 else "32-true"
