# @package _global_
# A GMM on a frozen pretrained encoder.
defaults:
  - parts/pretrained@_here_
  - parts/pretrained_rounds@_here_
  - override /model: gmm_encoder
  - _self_

sizes:
  frame_shift: 20ms

system: {kind: train, features: "${steps.lda}", alignment: "${steps.tree}", model: "${model}"}

rounds:
  system: ${steps.round.gmm}
