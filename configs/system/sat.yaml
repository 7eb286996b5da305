# @package _global_
# Speaker-adaptive training in three rounds, the last with a new tree. Decoding refines each speaker's transform
# with the hypotheses of each round's model.
defaults:
  - parts/network@_here_
  - parts/sat_rounds@_here_
  - parts/small_targets@_here_
  - parts/cmllr@system.features
  - /model/gmm_stc@steps.sat_gmm.model
  - override /model: gmm_stc
  - _self_

steps:
  sat: {model: "${model}"}
  # The same step as `sat`, unless `model` is changed: a target has to be a GMM.
  sat_gmm: {kind: train, features: "${steps.sat.features}", alignment: "${steps.sat.alignment}"}

system:
  kind: reuse
  model_of: ${steps.sat}
  features:
    input: ${steps.sat.features}
    first_pass: ${steps.sat}
    target: ${steps.sat_gmm}
    max_frames: 60000
