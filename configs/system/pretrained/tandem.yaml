# @package _global_
# A GMM on the bottleneck of a network on the encoder (Hermansky 2000).
defaults:
  - /system/parts/pretrained_methods@_here_
  - override /net: encoder_top
  - override /model: gmm_encoder
  - _self_

system: {kind: train, features: "${steps.tandem}", alignment: "${steps.targets}", model: "${model}"}

decode:
  lm_weight: ${sizes.rate.lm_weight.tandem}
