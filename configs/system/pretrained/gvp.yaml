# @package _global_
# The GMM's means as polynomials in a network's bottleneck features (Xie 2014).
defaults:
  - /system/parts/pretrained_methods@_here_
  - override /net: encoder_top
  - override /model: gvp
  - _self_

steps:
  factors: {kind: pca, input: "${steps.neural}", data: "${steps.train}", dim: 6}

model:
  start: ${steps.gmm.model}
  factors: ${steps.factors}
  mean_degree: 1
  ridge: 10.0
  iterations: 2
  realign: [1]

system: {kind: train, features: "${steps.lda}", alignment: "${steps.tree}", model: "${model}"}
