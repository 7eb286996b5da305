# @package _global_
# The model of system=lda_stc, decoded twice: each speaker's frames are adapted to the model's own likelihood, on its
# own first hypotheses. `model` may be a GMM, sgmm, plda or tied_plda.
defaults:
  - parts/network@_here_
  - parts/cmllr@system.features
  - override /model: gmm_stc
  - _self_

steps:
  unadapted: {kind: train, features: "${steps.lda}", alignment: "${steps.lda_tree}", model: "${model}"}

system:
  kind: reuse
  model_of: ${steps.unadapted}
  features: {input: "${steps.unadapted.features}", first_pass: "${steps.unadapted}", target: "${steps.unadapted}"}
