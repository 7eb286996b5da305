"""A feature stream as the options and matrices with which Kaldi's scripts compute it."""

import torch
from torch import Tensor

from tandem.export.feature_files import kaldi_matrix
from tandem.features.mfcc import Mfcc
from tandem.transforms.cmllr import Cmllr
from tandem.transforms.cmvn import Cmvn
from tandem.transforms.context import Deltas
from tandem.transforms.linear import Projection
from tandem.transforms.stream import Stream


def without_fmllr(stream: Stream) -> Stream:
    """The stream that the fMLLR transforms at the end of ``stream`` adapt, or else ``stream`` itself."""
    adapts = isinstance(getattr(stream.transform, "cmllr", stream.transform), Cmllr)
    return without_fmllr(stream.sources[0]) if adapts and isinstance(stream.sources[0], Stream) else stream


def feature_files(stream: Stream, mllt: Tensor) -> dict[str, bytes]:
    """The files, by name, that tell Kaldi how to compute the frames of ``final.mdl``, as they are before any fMLLR.

    Args:
        stream: The system's features. There are no files unless they are MFCCs with each speaker's CMVN, and then
            deltas or a projection.
        mllt: The matrix ``[D, D]`` that follows the stream.
    """
    match [part.transform for part in without_fmllr(stream).in_order()]:
        case [Mfcc() as mfcc, Cmvn(per="speaker") as cmvn, Deltas() | Projection() as last]:
            pass
        case _:
            return {}
    texts = {"mfcc.conf": _mfcc_options(mfcc), "cmvn_opts": f"--norm-vars={str(cmvn.variance).lower()}"}
    matrices = {}
    if isinstance(last, Deltas) and torch.equal(mllt, torch.eye(len(mllt), dtype=mllt.dtype)):
        texts["delta_opts"] = f"--delta-order={last.order} --delta-window={last.window}"
    else:
        context, affine = _on_spliced_frames(last, mfcc.cepstra)
        texts["splice_opts"] = f"--left-context={context} --right-context={context}"
        matrices["final.mat"] = matrix_bytes(mllt @ affine)
    return {name: f"{text}\n".encode() for name, text in texts.items()} | matrices


def matrix_bytes(matrix: Tensor) -> bytes:
    """A binary file of one matrix."""
    return b"\0B" + kaldi_matrix(matrix.numpy())


def _on_spliced_frames(transform: Deltas | Projection, dim: int) -> tuple[int, Tensor]:
    """The frames of ``dim`` values that ``transform`` sees on each side, and its matrix ``[A b]`` for them."""
    if isinstance(transform, Deltas):
        linear = torch.kron(transform.taps.cpu().double(), torch.eye(dim, dtype=torch.float64))
        return transform.order * transform.window, torch.nn.functional.pad(linear, (0, 1))
    linear = transform.matrix.cpu().double()
    return transform.context, torch.column_stack([linear, -linear @ transform.mean.cpu().double()])


def _mfcc_options(mfcc: Mfcc) -> str:
    spectrum = mfcc.spectrum
    options = {
        "use-energy": "false",
        "sample-frequency": spectrum.sample_rate,
        "frame-length": spectrum.window_ms,
        "frame-shift": spectrum.shift_ms,
        "preemphasis-coefficient": spectrum.preemphasis,
        "dither": spectrum.dither,
        "num-mel-bins": mfcc.bank.bands,
        "low-freq": mfcc.bank.low_hz,
        "num-ceps": mfcc.cepstra,
        "cepstral-lifter": mfcc.lifter,
    }
    return "\n".join(f"--{name}={value}" for name, value in options.items())
