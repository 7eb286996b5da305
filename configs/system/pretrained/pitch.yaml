# @package _global_
# Pitch beside the encoder's frames, under one LDA, for tonal languages (Liu 2014).
defaults:
  - /system/parts/pretrained_methods@_here_
  - /system/parts/encoder_lda@steps.pitch_lda
  - override /model: gmm_encoder
  - _self_

steps:
  pitch: {kind: pitch, sample_rate: "${data.sample_rate}", shift_ms: "${sizes.rate.shift_ms}"}
  with_pitch: {kind: combine, inputs: ["${encoder}", {kind: deltas, input: "${steps.pitch}", order: 1}]}
  pitch_lda: {input: "${steps.with_pitch}", alignment: "${steps.tree}", dim: "${sizes.dim}"}

system: {kind: train, features: "${steps.pitch_lda}", alignment: "${steps.tree}", model: "${model}"}
