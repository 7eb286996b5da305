"""Tandem: neural features, generative HMM back ends.

The public API is what ``__all__`` lists here, with the command line and the config keys.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from tandem.compat.modules import MovedModules
from tandem.errors import TandemError

if TYPE_CHECKING:
    from tandem.api.experiment import Experiment
    from tandem.formats.archive import persistent
    from tandem.models.base import AcousticModel, EmModel, EmStatistics
    from tandem.nets.classifier import FrameClassifier
    from tandem.nets.custom import network
    from tandem.recognizer.recognizer import Recognizer
    from tandem.steps.roles import Features
    from tandem.steps.systems import BackEnd
    from tandem.training.viterbi import Recipe
    from tandem.transforms.base import Transform

__version__ = "0.3.0"
__all__ = [
    "AcousticModel",
    "BackEnd",
    "EmModel",
    "EmStatistics",
    "Experiment",
    "Features",
    "FrameClassifier",
    "Recipe",
    "Recognizer",
    "TandemError",
    "Transform",
    "__version__",
    "network",
    "persistent",
]

sys.meta_path.insert(0, MovedModules())

# Importing torch takes seconds, which `tandem --help` should not pay. So each name is imported when first used.
_MODULES = {
    "AcousticModel": "tandem.models.base",
    "BackEnd": "tandem.steps.systems",
    "EmModel": "tandem.models.base",
    "EmStatistics": "tandem.models.base",
    "Experiment": "tandem.api.experiment",
    "Features": "tandem.steps.roles",
    "FrameClassifier": "tandem.nets.classifier",
    "Recipe": "tandem.training.viterbi",
    "Recognizer": "tandem.recognizer.recognizer",
    "Transform": "tandem.transforms.base",
    "network": "tandem.nets.custom",
    "persistent": "tandem.formats.archive",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'tandem' has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)
