"""Any other speech model of ``transformers``, run by the library's own classes. None of a model's code is run."""

import threading
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tandem.encoders.base import MAX_CAUSE_LENGTH, SAMPLE_RATE, Encoder, in_half_precision
from tandem.encoders.checkpoint import Checkpoint
from tandem.encoders.families import depth_entry
from tandem.errors import TandemError, some
from tandem.formats.archive import persistent
from tandem.formats.weights import read_weights
from tandem.runtime.transformers_library import import_transformers, quiet, without_code

SHORTEST_INPUT = SAMPLE_RATE  # shorter audio is padded, since models differ in how little they can take
PROBE_SAMPLES = 30720  # a multiple of every usual hop, from 10 to 160 ms

_ONE_AT_A_TIME = threading.Lock()  # some of the library's layers keep state from one call to the next


@persistent
class TransformersEncoder(Encoder):
    """The encoder of any model that gives hidden states at a steady rate. It runs in float32, a window at a time.

    ``config`` holds the settings of the ``model`` and of its ``preprocessor``, and the ``hop``, ``centre`` and
    ``width`` that were measured when it was first loaded.
    """

    model: Any

    @classmethod
    def of(cls, checkpoint: Checkpoint, depth: int, dtype: torch.dtype = torch.float32, first: int = 0) -> Encoder:
        settings = without_code(checkpoint.config)
        part, key = depth_entry(settings)
        part[key] = min(depth + 1, part[key])  # the last hidden state may be normalised, so one more block is kept
        config = {"model": settings, "preprocessor": without_code(checkpoint.preprocessor or {})}
        try:
            weights = _encoder_weights(settings, checkpoint)
            unmeasured = cls(config | {"hop": 0, "centre": 0, "width": 0}, depth, weights)
            return cls(config | unmeasured.measured(), depth, weights)
        except TandemError:
            raise
        except Exception as error:  # each kind of model has its own checks
            cause = " ".join(str(error).split())[:MAX_CAUSE_LENGTH]
            raise TandemError(
                f"{checkpoint.name}: gives no hidden states of speech ({cause}). "
                "Copy it again, or set encoder.name to another model."
            ) from None

    def build(self) -> nn.Module:
        transformers = import_transformers(needed_by="Encoders of this type")
        self.hop = self.config["hop"]
        self.centre = self.config["centre"]
        self.width = self.config["width"]
        model_class, config = _library_model(self.config["model"])
        # Buffers that are not saved need real values, so the weights are drawn too. That must not move the run's seed.
        with torch.device("cpu"), torch.random.fork_rng(devices=[]), quiet():
            self._preprocessor = _preprocessor(transformers, self.config["preprocessor"])
            return _encoder_in(model_class(config).float())

    @torch.no_grad()
    def run_batch(self, windows: Sequence[Tensor], layers: Sequence[int]) -> Tensor:
        outputs = []
        for window in windows:
            padding = max(2 * self.centre + self.hop, SHORTEST_INPUT - len(window))
            states = self.hidden_states(pad(window, (0, padding)))
            outputs.append(torch.cat([states[layer] for layer in layers], dim=1))
        return in_half_precision(nn.utils.rnn.pad_sequence(outputs, batch_first=True))

    @torch.no_grad()
    def hidden_states(self, waveform: Tensor) -> list[Tensor]:
        """Layers 0 to ``depth``, each ``[steps, width]``, of a ``waveform`` ``[N]``."""
        inputs = self._preprocessor(waveform.cpu().numpy(), sampling_rate=SAMPLE_RATE, return_tensors="pt")
        values = inputs[self._preprocessor.model_input_names[0]].to(waveform.device, torch.float32)
        with _ONE_AT_A_TIME:
            states = self.model(values, output_hidden_states=True, return_dict=True).hidden_states
        return [state[0] for state in states[: self.depth + 1]]

    def measured(self) -> dict[str, int]:
        """The ``hop``, ``centre`` and ``width``, from the number of steps that audio of different lengths gives."""
        noise = 0.1 * torch.randn(SHORTEST_INPUT + PROBE_SAMPLES, generator=torch.Generator().manual_seed(0))

        def steps_of(samples: int) -> int:
            return len(self.hidden_states(noise[:samples])[-1])

        layers = self.hidden_states(noise)
        if len(layers) <= self.depth or len({layer.shape for layer in layers}) > 1:
            raise ValueError(f"its layers have the shapes {some([str(tuple(layer.shape)) for layer in layers])}")
        steps, width = layers[0].shape
        gained = steps - steps_of(SHORTEST_INPUT)
        if gained <= 0 or PROBE_SAMPLES % gained:
            raise ValueError("its frames do not follow the audio at a steady rate")
        hop = PROBE_SAMPLES // gained
        # A step appears once the audio covers its window. So the shortest audio with this many tells where that ends.
        lengths = range(len(noise) - hop, len(noise) + 1)
        window = lengths[bisect_left(lengths, steps, key=steps_of)] - (steps - 1) * hop
        return {"hop": hop, "centre": max(window, 0) // 2, "width": width}


def _library_model(settings: Mapping[str, Any]) -> tuple[Any, Any]:
    """The library's class for the model that ``settings`` describe, and its config."""
    transformers = import_transformers(needed_by="Encoders of this type")
    config = transformers.CONFIG_MAPPING[settings["model_type"]].from_dict(without_code(settings))
    return transformers.MODEL_MAPPING[type(config)], config


def _encoder_in(model: Any) -> nn.Module:
    return model.get_encoder() if model.config.is_encoder_decoder else model


def _encoder_weights(settings: Mapping[str, Any], checkpoint: Checkpoint) -> dict[str, Tensor]:
    """The state of the model's encoder, under the names that this release of the library gives it."""
    model_class, config = _library_model(settings)
    with torch.random.fork_rng(devices=[]), quiet():
        stored = read_weights(checkpoint.weight_files)
        model, report = model_class.from_pretrained(None, config=config, state_dict=stored, output_loading_info=True)
    encoder = _encoder_in(model.float())
    path = next(name for name, module in model.named_modules() if module is encoder)
    needed = (name for name in report["missing_keys"] if name.startswith(path))
    if missing := sorted(name for name in needed if not name.endswith("masked_spec_embed")):  # that is for training
        raise TandemError(f"{checkpoint.name}: its weights lack {some(missing, 3)}. Give a whole model.")
    return dict(encoder.state_dict())


def _preprocessor(transformers: Any, settings: Mapping[str, Any]) -> Any:
    """The library's feature extractor that ``settings`` name."""
    name = str(settings.get("feature_extractor_type"))
    extractor = getattr(transformers, name, None)
    if not (isinstance(extractor, type) and issubclass(extractor, transformers.SequenceFeatureExtractor)):
        raise ValueError(f"transformers has no feature extractor {name}")
    return cast(Any, extractor).from_dict(without_code(settings))
