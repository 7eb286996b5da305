"""The steps that configurations compose. Importing this package makes their kinds known."""

from tandem.pipeline.steps import (
    alignments,
    corpora,
    data,
    decoding,
    designs,
    digit_corpora,
    features,
    front_ends,
    language,
    networks,
    own_corpora,
    self_training,
    sequence,
    speakers,
    switchboard,
    systems,
)

__all__ = [
    "alignments",
    "corpora",
    "data",
    "decoding",
    "designs",
    "digit_corpora",
    "features",
    "front_ends",
    "language",
    "networks",
    "own_corpora",
    "self_training",
    "sequence",
    "speakers",
    "switchboard",
    "systems",
]
