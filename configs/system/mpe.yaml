# @package _global_
# MPE of system=lda_stc, with a GMM or any subspace model. The GMM decodes the lattices for all of them.
defaults:
  - parts/network@_here_
  - parts/model_objective@_here_
  - override /model: gmm_stc
  - _self_

steps:
  start: {kind: train, features: "${steps.lda}", alignment: "${steps.lda_tree}", model: "${model}"}
  objective:
    train: {system: "${steps.lda_stc}"}

system: {kind: discriminative, start: "${steps.start}", objective: "${steps.objective}", smoothing: null, damping: 3.0}
