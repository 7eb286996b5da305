# @package _global_
defaults:
  - /system/liu2014/parts/base@_here_
  - override /net: liu2014
  - _self_

steps:
  retraining: {indirect: false}

system:
  kind: discriminative
  start: ${steps.lat_bn}
  objective: ${steps.bn_objective}
  smoothing: null
  damping: 3.0

decode:
  lm_weight: 20.0
