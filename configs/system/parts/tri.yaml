# @package _global_
# Triphones, and the LDA and the tree that grow from their alignment.
defaults:
  - /system/parts/mono@_here_
  - /model/gmm@steps.tri.model
  - _self_

steps:
  mono_alignment:
    data: ${steps.tri_data}
  tri_data: {kind: subset, data: "${steps.perturbed}", minutes: "${sizes.bootstrap.tri_minutes}"}
  tri:
    kind: train
    features: ${steps.deltas}
    alignment: ${steps.tri_tree}
    model:
      gaussians: ${sizes.bootstrap.tri_gaussians}
      iterations: ${sizes.bootstrap.tri_iterations}
      realign: ${sizes.bootstrap.tri_realign}
  tri_alignment: {kind: align, system: "${steps.tri}", data: "${steps.perturbed}"}
  lda: {kind: lda, input: "${steps.cmvn}", alignment: "${steps.tri_alignment}", context: 3, dim: 40}
  lda_tree:
    kind: tie
    alignment: ${steps.tri_alignment}
    features: ${steps.lda}
    states: ${sizes.states}
    min_frames: 50
