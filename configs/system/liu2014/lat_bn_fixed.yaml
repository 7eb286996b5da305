# @package _global_
# Table 3. With steps.lat_bn.iterations=0 the GMM is not retrained: the figure in brackets.
defaults:
  - /system/liu2014/parts/base@_here_
  - override /net: liu2014
  - _self_

steps:
  retraining: {indirect: false}

system: ${steps.lat_bn}

decode:
  lm_weight: 20.0
