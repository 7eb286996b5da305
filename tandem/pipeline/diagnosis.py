"""Tiny jobs with known answers, which show whether this machine's libraries and device work."""

import importlib
import importlib.util
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from tandem.encoders.families import FAMILIES, Family

if TYPE_CHECKING:
    import torch

TONE_HERTZ = 440
FLOAT32_TOLERANCE = 1e-3  # far above rounding, and far below a wrong result
SAME_INDEX = "Install torch and torchaudio with one pip command, from the same index."
NEWER_TORCH = "Run: pip install --upgrade torch torchaudio"
TORCH_FOR_DRIVER = "Install the torch build that suits your driver, or set trainer.accelerator=cpu."


class Finding(NamedTuple):
    """The outcome of one check. Unless it is ``ok``, ``detail`` says what to do."""

    subject: str
    verdict: Literal["ok", "absent", "FAILED"]
    detail: str = ""


def diagnose(device: "torch.device") -> Iterator[Finding]:
    """Run each check, on ``device`` where it computes. One that fails does not stop the rest."""
    from tandem.search.engine_choice import K2_REMEDY

    yield _tried("WAV and FLAC", partial(_read_tone, "flac"), "Run: pip install --force-reinstall soundfile")
    yield _tried("MP3 and other formats", partial(_read_tone, "mp3"), "Run: pip install --force-reinstall av soundfile")
    yield _tried("resampling", _resample_tone, SAME_INDEX)
    yield _tried(f"GMM on {device}", partial(_mixtures, device), TORCH_FOR_DRIVER)
    yield _tried(f"network on {device}", partial(_network, device), TORCH_FOR_DRIVER)
    yield _tried("native search", partial(_search, "native", device), "Run: pip install --force-reinstall numba")
    if importlib.util.find_spec("k2"):
        yield _tried(f"k2 on {device}", partial(_search, "k2", device), K2_REMEDY)
    else:
        yield Finding("k2", "absent", "Search runs on the CPU. " + K2_REMEDY)
    yield from _encoders(device)
    yield _neural_lms(device)


def _encoders(device: "torch.device") -> Iterator[Finding]:
    import torch

    from tandem.encoders.base import LEAST_TORCH
    from tandem.encoders.int8 import why_int8_is_slow

    if torch.__version__ < LEAST_TORCH:
        yield Finding("pretrained encoders", "absent", f"They need torch {LEAST_TORCH}. {NEWER_TORCH}")
        return
    for family in FAMILIES.values():
        yield _tried(f"{family.model_type} encoders", partial(_encoder_block, family, device), NEWER_TORCH)
    if reason := why_int8_is_slow():
        yield Finding("int8 on the CPU", "absent", f"Encoders compute in floats, since {reason}.")
    else:
        yield Finding("int8 on the CPU", "ok")


def _neural_lms(device: "torch.device") -> Finding:
    import torch

    from tandem.runtime.transformers_library import LEAST_TORCH

    subject = "neural language models"
    if torch.__version__ < LEAST_TORCH:
        return Finding(subject, "absent", f"They need torch {LEAST_TORCH}. {NEWER_TORCH}")
    if not importlib.util.find_spec("transformers"):
        return Finding(subject, "absent", "Run: pip install transformers")
    return _tried(subject, partial(_language_model_block, device), f"{NEWER_TORCH} transformers")


def _tried(subject: str, check: Callable[[], None], remedy: str) -> Finding:
    try:
        check()
    except Exception as error:  # a broken library may raise anything
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        return Finding(subject, "FAILED", f"{type(error).__name__}: {cause}. {remedy}")
    return Finding(subject, "ok")


def _compare(found: "torch.Tensor", expected: "torch.Tensor", tolerance: float = FLOAT32_TOLERANCE) -> None:
    error = float((found.cpu().double() - expected.double()).norm() / expected.double().norm())
    if not error <= tolerance:
        raise ArithmeticError(f"the result is off by {error:.1%}")


def _tone(rate: int) -> "torch.Tensor":
    import torch

    return 0.5 * torch.sin(2 * torch.pi * TONE_HERTZ * torch.arange(rate) / rate)


def _read_tone(suffix: str) -> None:
    """A second of a tone is written, read back, and known by its strongest frequency."""
    import soundfile
    import torch

    from tandem.audio.waveform import read_waveform

    rate = 16000
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"tone.{suffix}")
        soundfile.write(path, _tone(rate).numpy(), rate)
        waveform = read_waveform(path, rate)
    hertz = int(torch.fft.rfft(waveform, rate).abs().argmax())
    if hertz != TONE_HERTZ:
        raise ArithmeticError(f"a tone of {TONE_HERTZ} Hz was read as {hertz} Hz")


def _resample_tone() -> None:
    from torchaudio.functional import resample

    inner = slice(100, -100)  # the filter rings at the ends
    _compare(resample(_tone(8000), 8000, 16000)[inner], _tone(16000)[inner], tolerance=0.01)


def _mixtures(device: "torch.device") -> None:
    """Scores and statistics, against the dense formulas in float64 on the CPU."""
    import torch

    from tandem.models.gmm import Gmm

    states = 3
    size = 2
    dim = 5
    generator = torch.Generator().manual_seed(0)
    means = torch.randn(states * size, dim, generator=generator)
    variances = 0.5 + torch.rand(states * size, dim, generator=generator)
    frames = torch.randn(60, dim, generator=generator)
    labels = torch.arange(len(frames)) % states
    weights = torch.full((states * size,), 1 / size)
    gmm = Gmm(torch.full((states,), size), weights, means, variances).to(device)

    densities = torch.distributions.Normal(means.double(), variances.double().sqrt()).log_prob(frames[:, None]).sum(2)
    weighted = (densities + weights.log()).view(len(frames), states, size)
    _compare(gmm.score(frames.to(device)), weighted.logsumexp(2))
    posteriors = weighted.softmax(2) * torch.eye(states)[labels][:, :, None]
    moments = gmm.accumulate(frames.to(device), labels.to(device)).moments
    _compare(moments[:, 1 : 1 + dim], posteriors.flatten(1).T @ frames.double())


def _network(device: "torch.device") -> None:
    """A gradient, against the CPU's in float64."""
    import torch

    from tandem.nets.mlp import Mlp

    network = Mlp(6, 4, 0, [16], bottleneck=3)
    windows = torch.randn(32, 1, 6)

    def gradient(on_device: "torch.device", dtype: "torch.dtype") -> "torch.Tensor":
        network.to(on_device, dtype)
        loss = network(windows.to(on_device, dtype)).square().sum()
        return torch.cat([part.flatten() for part in torch.autograd.grad(loss, list(network.parameters()))])

    _compare(gradient(device, torch.float32), gradient(torch.device("cpu"), torch.float64))


def _search(engine_name: str, device: "torch.device") -> None:
    """In a loop over all labels, the best path takes each frame's best label."""
    import numpy as np
    import torch

    from tandem.fst.graph import Graph
    from tandem.search.engine import Task
    from tandem.search.engine_choice import choose_engine
    from tandem.search.options import Beams, Weights

    columns = 4
    graph = Graph.from_arcs([(0, 0, label, label, 0.0) for label in range(1, columns + 1)], {0: 0.0})
    column = np.arange(-1, columns, dtype=np.int32).clip(0)
    task = Task(graph, column, np.zeros(columns + 1, np.float32), Weights())
    scores = torch.randn(20, columns, generator=torch.Generator().manual_seed(0))
    engine = choose_engine(engine_name, device)
    (lattice,) = engine.search([engine.prepare(task, device)], [scores.to(device)], Beams(lattice_beam=1.0))
    if column[lattice.best_path(task.weights).labels].tolist() != scores.argmax(1).tolist():
        raise ArithmeticError("it missed the best path")


def _encoder_block(family: Family, device: "torch.device") -> None:
    """One block with random weights. A window in a padded batch on ``device`` must equal it alone on the CPU."""
    import torch

    encoder_class = family.encoder_class()
    config = {**family.tiny, "model_type": family.model_type, "do_normalize": True}
    generator = torch.Generator().manual_seed(0)
    shapes = {name: weight.shape for name, weight in encoder_class(config, depth=1).weights.items()}
    weights = {name: 0.5 * torch.randn(shape, generator=generator) for name, shape in shapes.items()}
    encoder = encoder_class(config, depth=1, weights=weights)
    longer = 0.1 * torch.randn(16000, generator=generator)
    shorter = longer[:4000]
    (expected,) = encoder.run_batch([shorter], layers=[1])
    _, padded = encoder.to(device).run_batch([longer.to(device), shorter.to(device)], layers=[1])
    _compare(padded[: len(expected)], expected, tolerance=0.01)  # the result is in half precision


def _language_model_block(device: "torch.device") -> None:
    """One block of GPT-2 with random weights. A sentence must get the score that ``transformers`` itself gives it."""
    import torch

    from tandem.lm.causal_lm import CausalLm
    from tandem.runtime.transformers_library import import_transformers

    transformers = import_transformers(needed_by="Neural language models")
    from tokenizers import Tokenizer, models, pre_tokenizers

    vocabulary = {"<s>": 0, "Yes": 1, "McCoy": 2, ".": 3}
    tokenizer = Tokenizer(models.WordLevel(vocabulary, unk_token="<s>"))
    tokenizer.pre_tokenizer = pre_tokenizers.Whitespace()
    sizes = {"vocab_size": 8, "n_positions": 16, "n_embd": 8, "n_layer": 1, "n_head": 2}
    config = transformers.GPT2Config(**sizes, bos_token_id=0, eos_token_id=0, initializer_range=0.5)
    network = transformers.GPT2LMHeadModel(config).eval()
    tokens = torch.tensor(list(vocabulary.values()))
    with torch.no_grad():
        log_probabilities = network(tokens[None, :-1]).logits[0].log_softmax(1)
    expected = log_probabilities.gather(1, tokens[1:, None]).sum()

    model = CausalLm("A tiny GPT-2", config.to_json_string(), tokenizer.to_str(), network.state_dict())
    model.device = device
    _compare(torch.from_numpy(model([["Yes", "McCoy"]])), expected)
