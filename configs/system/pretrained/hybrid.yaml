# @package _global_
# A network on the encoder, decoded by its own posteriors.
defaults:
  - /system/parts/pretrained_methods@_here_
  - override /net: encoder_top
  - _self_

system: ${steps.hybrid}

decode:
  lm_weight: ${sizes.rate.lm_weight.hybrid}
