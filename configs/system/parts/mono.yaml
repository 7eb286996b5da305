# @package _global_
# Monophones, and the triphone tree that grows from their alignment.
defaults:
  - /system/parts/base@_here_
  - /model/gmm_flat_start@steps.mono.model
  - _self_

steps:
  mono:
    kind: train
    features: ${steps.deltas}
    alignment: ${steps.flat_start}
    model:
      gaussians: ${sizes.bootstrap.mono_gaussians}
      iterations: ${sizes.bootstrap.mono_iterations}
      realign: ${sizes.bootstrap.mono_realign}
  mono_alignment: {kind: align, system: "${steps.mono}", data: "${steps.perturbed}", screen: "${data.check_transcripts}"}
  tri_tree:
    kind: tie
    alignment: ${steps.mono_alignment}
    features: ${steps.deltas}
    states: ${sizes.states}
    min_frames: 50
