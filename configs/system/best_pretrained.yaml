# @package _global_
# The encoder's next layer, fine-tuned as a hybrid, and fused frame by frame with the GMM on the frozen layer.
defaults:
  - parts/pretrained_methods@_here_
  - override /net: encoder_top
  - _self_

system:
  kind: fusion
  systems: ["${steps.hybrid}", "${steps.gmm}"]
  weights: [1.0, 0.05]

decode:
  lm_weight: ${sizes.rate.lm_weight.fusion}
