# @package _global_
# A second round of LAT-BN, on lattices that the first round's system decodes.
defaults:
  - /system/liu2014/parts/base@_here_
  - /system/parts/objective@steps.second_retraining.objective
  - override /net: liu2014
  - _self_

steps:
  second_retraining:
    kind: lat_bn
    start: ${steps.lat_bn}
    objective:
      train: {system: "${steps.lat_bn}", search: "${steps.bn_objective.train.search}"}

system:
  kind: lat_bn_system
  features: {kind: lat_bn_features, retraining: "${steps.second_retraining}"}
  iterations: ${steps.lat_bn.iterations}

decode:
  lm_weight: 20.0
