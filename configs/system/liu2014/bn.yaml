# @package _global_
defaults:
  - /system/liu2014/parts/base@_here_
  - override /net: liu2014
  - _self_

system: ${steps.bn}

decode:
  lm_weight: 20.0
