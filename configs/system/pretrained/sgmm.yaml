# @package _global_
# The subspace GMM that Lu 2014 compares with.
defaults:
  - /system/parts/pretrained_methods@_here_
  - override /model: sgmm
  - _self_

sizes:
  components: 32

system: {kind: train, features: "${steps.narrow}", alignment: "${steps.targets}", model: "${model}"}

decode:
  lm_weight: ${sizes.rate.lm_weight.sgmm}
