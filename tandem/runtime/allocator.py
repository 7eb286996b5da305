"""How much freed memory the process keeps."""

import ctypes
import os
import platform

# The numbers of mallopt's parameters, from glibc's malloc.h.
TRIM_THRESHOLD = -1
TOP_PAD = -2
MMAP_THRESHOLD = -3

LARGEST_HEAP_BLOCK = 32 << 20  # bytes; a larger block is mapped by itself, and goes back to the system when freed
KEPT_FREE_BYTES = 256 << 20  # at the top of the heap, before it is trimmed
HEAP_PADDING_BYTES = 64 << 20  # that the heap takes beyond its need when it grows
KERNEL_CACHES = ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY")
CACHED_KERNELS = 64  # more than a network's training uses


def keep_freed_memory() -> None:
    """Stop glibc from returning each batch's tensors to the system, only to fault them in again for the next.

    On a virtual machine those faults can take a third of the training time. This affects the whole process, so
    the command does it and the library does not.

    It also bounds torch's caches of bfloat16 kernels, which would keep megabytes for each length of utterance.
    """
    for variable in KERNEL_CACHES:
        os.environ.setdefault(variable, str(CACHED_KERNELS))
    if _has_glibc():
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(MMAP_THRESHOLD, LARGEST_HEAP_BLOCK)
        mallopt(TRIM_THRESHOLD, KEPT_FREE_BYTES)
        mallopt(TOP_PAD, HEAP_PADDING_BYTES)


def release_freed_memory() -> None:
    """Give back what is free. Each thread has its own heap, so one step's leavings are of little use to the next."""
    if _has_glibc():
        ctypes.CDLL(None).malloc_trim(0)


def _has_glibc() -> bool:
    return platform.libc_ver()[0] == "glibc"
