# @package _global_
# The PLDA acoustic model (Lu 2014).
defaults:
  - /system/parts/pretrained_methods@_here_
  - override /model: plda_encoder
  - _self_

sizes:
  components: 128

system: {kind: train, features: "${steps.narrow}", alignment: "${steps.targets}", model: "${model}"}

decode:
  lm_weight: ${sizes.rate.lm_weight.plda}
