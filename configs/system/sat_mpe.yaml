# @package _global_
# MPE of system=sat, with a GMM or any subspace model. The GMM decodes the lattices for all of them, and a speaker's
# transforms are estimated against the models that ML has trained.
defaults:
  - sat
  - parts/model_objective@_here_
  - _self_

steps:
  objective:
    train: {system: "${steps.sat_gmm}"}
  mpe: {kind: discriminative, start: "${steps.sat}", objective: "${steps.objective}", smoothing: null, damping: 3.0}

system:
  model_of: ${steps.mpe}
