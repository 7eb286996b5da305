# @package _global_
# A network on the encoder, fused frame by frame with the GMM of system=pretrained.
defaults:
  - parts/pretrained_methods@_here_
  - override /net: encoder_tdnn
  - _self_

system:
  kind: fusion
  systems: ["${steps.hybrid}", "${steps.gmm}"]
  weights: [1.0, 0.1]

decode:
  lm_weight: 14.0
