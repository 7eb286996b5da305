# @package _global_
defaults:
  - /system/liu2014/parts/base@_here_
  - override /net: liu2014
  - _self_

sizes:
  baseline: plp

steps:
  baseline:
    model: ${model}

system: ${steps.baseline_mpe}
