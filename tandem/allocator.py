"""Keeping freed memory in the process."""

import ctypes
import platform

TRIM_THRESHOLD, TOP_PAD, MMAP_THRESHOLD = -1, -2, -3


def keep_freed_memory() -> None:
    """Stop glibc from returning each batch's tensors to the system, only to fault them in again for the next.

    On a virtual machine those faults can take a third of the training time. This affects the whole process, so
    the command does it and the library does not.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(MMAP_THRESHOLD, 32 << 20)
        mallopt(TRIM_THRESHOLD, 256 << 20)
        mallopt(TOP_PAD, 64 << 20)
