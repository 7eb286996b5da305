# @package _global_
# LAT-BN (Liu 2014), with the LDA projection as the bottleneck layer.
defaults:
  - /system/parts/pretrained_methods@_here_
  - override /model: gmm_encoder
  - _self_

steps:
  retraining: {kind: lat_bn, start: "${steps.gmm}", objective: "${steps.objective}", indirect: true, layers: bottleneck}

system:
  kind: lat_bn_system
  features: {kind: lat_bn_features, retraining: "${steps.retraining}"}
  iterations: 0
