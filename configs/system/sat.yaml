# @package _global_
# The speaker-adapted model, decoded under a transform that its own hypotheses refine.
defaults:
  - parts/network@_here_
  - parts/sat@_here_
  - parts/cmllr@system.features
  - /model/gmm_stc@steps.sat_gmm.model
  - override /model: gmm_stc
  - _self_

steps:
  sat: {kind: train, features: "${steps.readapted}", alignment: "${steps.targets}", model: "${model}"}
  # The same step as `sat`, unless `model` is changed: a target has to be a GMM.
  sat_gmm: {kind: train, features: "${steps.readapted}", alignment: "${steps.targets}"}

system:
  kind: reuse
  model_of: ${steps.sat}
  features: {input: "${steps.lda}", first_pass: "${steps.sat}", target: "${steps.sat_gmm}"}
