"""The ``trainer`` group."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, PositiveFloat, PositiveInt

from tandem.errors import TandemError
from tandem.steps.trainer_options import TrainerOptions

if TYPE_CHECKING:
    import torch

BFLOAT16_CAPABILITY = 8  # the CUDA compute capability of Ampere, the first with bfloat16 in hardware

Devices = int | Literal["auto"] | tuple[int, ...]


def _devices(value: Any) -> Devices:
    """Read any of the forms that Lightning takes: ``2``, ``-1``, ``auto``, ``[0,1]`` and ``"0,1"``."""
    if value in ("auto", -1, "-1"):
        return "auto"
    if isinstance(value, str) and value.replace(",", "").replace(" ", "").isdecimal():
        value = [int(number) for number in value.replace(",", " ").split()] if "," in value else int(value)
    if type(value) is int and value > 0:
        return value
    numbers = tuple(value) if isinstance(value, Sequence) else ()
    if numbers and all(type(number) is int and number >= 0 for number in numbers) and len(set(numbers)) == len(numbers):
        return numbers
    raise ValueError(f"{value} is not allowed. Give a count such as 2, different GPUs' numbers such as [0,1], or auto")


def device_count(value: Any) -> int | Literal["auto"]:
    """How many devices a value of ``trainer.devices`` asks for."""
    try:
        devices = _devices(value)
    except ValueError as error:
        raise TandemError(f"trainer.devices: {error}.") from None
    return len(devices) if isinstance(devices, tuple) else devices


class Hardware(TrainerOptions):
    """The ``trainer`` group: the devices and the processes of a run, and the arguments of Lightning's ``Trainer``.

    Args:
        accelerator: The kind of device. ``gpu`` is ``cuda``, and ``auto`` takes a GPU if torch finds one.
        threads: The CPU threads of each rank. Without it, torch's own number, divided among the ranks that Tandem
            starts.
        devices: The ranks on each node: GPUs or, without any, processes. ``auto`` is all GPUs, or one process. A
            list, such as ``[2,3]``, names the GPUs.
        num_nodes: The number of machines. The world size is this times the ranks on each.
        timeout: The seconds that a rank waits for the others, at the start and at each exchange.
        device_memory: The gigabytes of a GPU that stored frames and the temporary values of scoring may take, half
            each. Models, networks in training, a batch's scores and k2 take theirs besides.
    """

    accelerator: Literal["auto", "cpu", "cuda", "gpu"] = "auto"
    threads: PositiveInt | None = None
    devices: Annotated[Devices, BeforeValidator(_devices)] = 1
    num_nodes: PositiveInt = 1
    timeout: PositiveFloat = 1800.0
    device_memory: PositiveFloat = 4.0

    def ranks_per_node(self) -> int:
        import torch

        gpus = torch.cuda.device_count() if self.device().type == "cuda" else 0
        count = device_count(self.devices)
        if count == "auto":
            return max(gpus, 1)
        if 0 < gpus < count:
            raise TandemError(f"trainer.devices asks for {count} GPUs, but torch finds {gpus} GPUs. Lower it.")
        return count

    @property
    def gpus(self) -> tuple[int, ...]:
        """The numbers of the GPUs, if ``devices`` names them."""
        return self.devices if isinstance(self.devices, tuple) else ()

    def device(self) -> "torch.device":
        """The device of this node's first rank."""
        import torch

        if self.accelerator in ("cuda", "gpu") and not torch.cuda.is_available():
            raise TandemError(f"trainer.accelerator={self.accelerator}, but torch finds no GPU. Set it to cpu or auto.")
        if self.accelerator == "cpu" or not torch.cuda.is_available():
            return torch.device("cpu")
        if not self.gpus:
            return torch.device("cuda")
        if max(self.gpus) >= (count := torch.cuda.device_count()):
            raise TandemError(
                f"trainer.devices={list(self.gpus)}, but the GPUs that torch finds are 0 to {count - 1}. Name those."
            )
        return torch.device("cuda", self.gpus[0])

    def resolved_precision(self) -> str:
        import torch

        if self.precision != "auto":
            return self.precision
        if self.device().type == "cuda":
            has_bfloat16 = torch.cuda.get_device_capability(self.device())[0] >= BFLOAT16_CAPABILITY
        else:
            has_bfloat16 = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
        return "bf16-mixed" if has_bfloat16 else "32-true"
