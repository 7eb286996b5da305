# @package _global_
# Triphones of other_data, with a lexicon and a tree of its own, and their alignments of it.
defaults:
  - /model/gmm_flat_start@steps.other_mono.model
  - /model/gmm@steps.other_tri.model
  - _self_

steps:
  other_train: {kind: split, corpus: "${other_data}", set: train}
  other_dev: {kind: minutes, data: {kind: split, corpus: "${other_data}", set: dev}, minutes: 4, at_most: true}
  other_mono:
    kind: train
    features: ${steps.deltas}
    alignment:
      kind: flat_start
      data: {kind: subset, data: "${steps.other_train}", limit: 400, choose: shortest}
      features: ${steps.deltas}
      lexicon: {kind: lexicon, corpus: "${other_data}"}
      topology: ${steps.flat_start.topology}
    model: {gaussians: 1000}
  other_tri:
    kind: train
    features: ${steps.deltas}
    alignment:
      kind: tie
      alignment: {kind: align, system: "${steps.other_mono}", data: "${steps.other_train}"}
      features: ${steps.deltas}
      states_at_one_hour: 500
    model: {gaussians: null}
  other_targets: {kind: align, system: "${steps.other_tri}", data: "${steps.other_train}"}
  other_dev_targets: {kind: align, system: "${steps.other_tri}", data: "${steps.other_dev}"}
