"""A torch device that computes on the CPU, refuses what CUDA refuses, and counts what would make a GPU wait.

Importing this module registers the device for the whole process, so `make test-gpu` runs these tests by themselves.
It shows nothing of real kernels, k2, NCCL, or code that asks whether a device is called "cuda".
"""

import sys
import weakref
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("simulated")
torch.simulated.get_amp_supported_dtype = lambda: [torch.float16, torch.bfloat16]
torch.autograd.set_multithreading_enabled(False)

DEVICE = torch.device("simulated", 0)
CPU = torch.device("cpu")

MATRIX_PRODUCTS = {"mm", "bmm", "mv", "dot", "addmm", "addmv", "baddbmm"}
INDEXING = {"index", "index_put", "_index_put_impl"}
# The host needs a value, a size or an error code of each of these.
WAITING = {
    *("_local_scalar_dense", "equal", "allclose", "nonzero", "masked_select", "bincount"),
    *("_unique2", "unique_consecutive", "unique_dim", "_linalg_check_errors", "_linalg_eigh", "_linalg_svd"),
}
# CUDA's autocast policy, for the operations that our networks use.
IN_HALF = ("linear", "matmul", "mm", "bmm", "addmm", "baddbmm", "mv", "conv1d", "einsum")
IN_FLOAT = ("exp", "log", "rsqrt", "layer_norm", "nll_loss", "logsumexp", "softmax.int", "log_softmax.int")


@dataclass
class Usage:
    """What happened on the device. Waits are counted by operation and line of Tandem's source."""

    operations: int = 0
    waits: Counter = field(default_factory=Counter)
    uploaded_bytes: int = 0
    peak_bytes: int = 0

    @property
    def synchronisations(self):
        return self.waits.total()


_usages = []


class HeldBytes:
    """The size of each live storage, by its identity, and their total."""

    def __init__(self):
        self.sizes = {}
        self.total = 0

    def hold(self, storage):
        if id(storage) not in self.sizes:
            weakref.finalize(storage, self.release, id(storage))
        growth = storage.nbytes() - self.sizes.get(id(storage), 0)
        self.sizes[id(storage)] = storage.nbytes()
        self.total += growth

    def release(self, identity):
        self.total -= self.sizes.pop(identity)


_held = HeldBytes()


@contextmanager
def watching():
    """Count from here on, except within an inner `watching`. The peak covers only what is allocated meanwhile."""
    usage = Usage()
    entry = (usage, _held.total)
    _usages.append(entry)
    try:
        yield usage
    finally:
        _usages.pop()


class DeviceTensor(Tensor):
    """A tensor that claims to be on the device, and keeps its values in `host`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, host):
        layout = {"strides": host.stride(), "storage_offset": host.storage_offset()}
        tensor = Tensor._make_wrapper_subclass(cls, host.shape, **layout, dtype=host.dtype, device=DEVICE)
        tensor.host = host
        _hold(host.untyped_storage())
        return tensor

    def __repr__(self):
        return f"on the device: {self.host!r}"

    def __deepcopy__(self, memo):
        copy = DeviceTensor(self.host.clone()).requires_grad_(self.requires_grad)
        if getattr(self, "_is_param", False):
            copy._is_param = True
        return memo.setdefault(id(self), copy)

    @property
    def data(self):
        return Tensor.data.__get__(self)

    @data.setter
    def data(self, other):
        Tensor.data.__set__(self, other)
        self.host = other.host

    def tolist(self):
        return self.detach().cpu().tolist()

    def numpy(self, *, force=False):
        if not force:
            raise TypeError("can't convert a tensor on the device to numpy. Use Tensor.cpu() first.")
        return self.detach().cpu().numpy()

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        name = operation.overloadpacket.__name__.rstrip("_")
        kwargs = kwargs or {}
        if name == "copy":
            return _copy(*args, **kwargs)
        if name == "_to_copy" and kwargs.get("device", DEVICE).type == "cpu":
            _wait("download")
            return operation(args[0].host, **kwargs)
        _check_rules(operation, name, args, kwargs)
        _count(operation, name, args, kwargs)
        return _run_on_host(operation, args, kwargs)


def _check_rules(operation, name, args, kwargs):
    operands = [args[0], *args[2:3]] if name in INDEXING else tree_leaves((args, kwargs))  # indices may be on the CPU
    for operand in operands:
        if isinstance(operand, torch.Generator):
            raise RuntimeError(f"{name}: expected a generator on the device, but found one on the cpu")
        if isinstance(operand, Tensor) and not isinstance(operand, DeviceTensor):
            is_written = operand is args[0] and operation._schema.is_mutable
            if operand.dim() or is_written:
                raise RuntimeError(f"{name}: expected all tensors to be on the same device, but one is on the cpu")
    if name in MATRIX_PRODUCTS and not (args[0].is_floating_point() or args[0].is_complex()):
        raise RuntimeError(f"{name}: is not implemented for integers on the device")


def _count(operation, name, args, kwargs):
    if not operation.is_view:
        for usage, _ in _usages[-1:]:
            usage.operations += 1
    if name in WAITING or (name == "repeat_interleave" and kwargs.get("output_size") is None):
        _wait(name)
    elif name in INDEXING:
        indices = [index for index in args[1] if index is not None]
        if any(index.dtype == torch.bool or not isinstance(index, DeviceTensor) for index in indices):
            _wait("mask or index on the cpu")


def _run_on_host(operation, args, kwargs):
    given = {id(leaf.host): leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, DeviceTensor)}

    def to_host(value):
        if isinstance(value, torch.device):
            return CPU
        return value.host if isinstance(value, DeviceTensor) else value

    def to_device(value):
        if not isinstance(value, Tensor):
            return value
        if not (operation._schema.is_mutable and id(value) in given):
            return DeviceTensor(value)
        written = given[id(value)]
        if (written.shape, written.stride()) != (value.shape, value.stride()):  # as when `out=` was resized
            written.data = DeviceTensor(value)
        return written

    return tree_map(to_device, operation(*tree_map(to_host, args), **tree_map(to_host, kwargs)))


def _copy(target, source, non_blocking=False):
    if not isinstance(target, DeviceTensor):
        _wait("download")
    elif not isinstance(source, DeviceTensor):
        for usage, _ in _usages[-1:]:
            usage.uploaded_bytes += source.nbytes
        if not non_blocking:
            _wait("upload")
    getattr(target, "host", target).copy_(getattr(source, "host", source))
    return target


def _wait(reason):
    frame = sys._getframe()
    while frame.f_back and not frame.f_globals["__name__"].startswith("tandem."):
        frame = frame.f_back
    for usage, _ in _usages[-1:]:
        usage.waits[f"{frame.f_globals['__name__']}:{frame.f_lineno} {reason}"] += 1


def _hold(storage):
    _held.hold(storage)
    for usage, before in _usages[-1:]:
        usage.peak_bytes = max(usage.peak_bytes, _held.total - before)


def _operation(name):
    packet, _, overload = name.partition(".")
    return getattr(getattr(torch.ops.aten, packet), overload or "default")


def _factory(name):
    def make(*args, **kwargs):
        host = _operation(name)(*args, **kwargs | {"device": CPU, "pin_memory": False})
        return DeviceTensor(host)

    return make


def _autocast(name, in_half):
    def run(*args, **kwargs):
        dtype = torch.get_autocast_dtype(DEVICE.type) if in_half else torch.float32

        def cast(value):
            is_eligible = isinstance(value, DeviceTensor) and value.is_floating_point() and value.dtype != torch.float64
            return value.to(dtype) if is_eligible else value

        with torch._C._ExcludeDispatchKeyGuard(torch._C.DispatchKeySet(torch._C.DispatchKey.AutocastPrivateUse1)):
            return _operation(name)(*tree_map(cast, args), **tree_map(cast, kwargs))

    return run


_kernels = torch.library.Library("aten", "IMPL")
_fallbacks = torch.library.Library("_", "IMPL")
for _name in ("empty.memory_format", "empty_strided", "triu_indices", "tril_indices"):
    _kernels.impl(_name, _factory(_name), "PrivateUse1")
_kernels.impl("_copy_from", lambda source, target, non_blocking=False: _copy(target, source), "PrivateUse1")
_fallbacks.fallback(torch.library.fallthrough_kernel, "AutocastPrivateUse1")
for _name in (*IN_HALF, *IN_FLOAT):
    _kernels.impl(_name, _autocast(_name, _name in IN_HALF), "AutocastPrivateUse1")
