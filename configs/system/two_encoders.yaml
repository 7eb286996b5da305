# @package _global_
# A GMM on two frozen encoders, side by side under one LDA. The labels and the tree are those of system=pretrained.
defaults:
  - pretrained
  - _self_

steps:
  second_encoder:
    kind: encoder
    name: facebook/w2v-bert-2.0
    layer: auto
    precision: ${encoder.precision}
    labels: ${encoder.labels}
    sample_rate: ${encoder.sample_rate}
    shift_ms: ${encoder.shift_ms}
  both_encoders: {kind: combine, inputs: ["${encoder}", "${steps.second_encoder}"]}
  lda:
    input: ${steps.both_encoders}
