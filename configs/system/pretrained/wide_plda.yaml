# @package _global_
# The PLDA acoustic model (Lu 2014) on the encoder's whole frames, with no LDA before it.
defaults:
  - /system/parts/pretrained_methods@_here_
  - override /model: plda_encoder
  - _self_

sizes:
  components: 8

system: {kind: train, features: "${encoder}", alignment: "${steps.targets}", model: "${model}"}

decode:
  lm_weight: ${sizes.rate.lm_weight.gmm}
