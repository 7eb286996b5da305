# @package _global_
# The papers' methods on the GMM of system=pretrained. All keep its tree, and so its decoding graph.
defaults:
  - /system/parts/pretrained@_here_
  - /model/gmm_encoder@steps.gmm.model
  - /system/parts/cmllr@steps.adapted
  - /system/parts/objective@steps.objective
  - _self_

sizes:
  frame_shift: 20ms

steps:
  gmm: {kind: train, features: "${steps.lda}", alignment: "${steps.tree}"}
  targets: {kind: align, system: "${steps.gmm}", data: "${steps.augmented}"}
  dev_targets: {kind: align, system: "${steps.gmm}", data: "${steps.dev}"}

  adapted:
    input: ${steps.lda}
    first_pass: ${steps.gmm}
    target: ${steps.gmm}
    search: {lm_weight: "${sizes.rate.lm_weight.first_pass}"}
  objective:
    train:
      system: ${steps.gmm}
      search: {beam: "${decode.beam}", lattice_beam: "${decode.lattice_beam}", lm_weight: "${sizes.rate.lm_weight.first_pass}"}
    dev:
      search: {beam: "${decode.beam}", lattice_beam: "${decode.lattice_beam}"}

  network:
    kind: network
    features: ${encoder}
    alignment: ${steps.targets}
    validation: ${steps.dev_targets}
    net: ${net}
  neural: {kind: output, network: "${steps.network}", layer: null}
  hybrid:
    kind: hybrid
    features: {kind: output, network: "${steps.network}", layer: log_posteriors}
    network: ${steps.network}
  tandem: {kind: lda, input: "${steps.neural}", alignment: "${steps.targets}", context: 0, dim: 60}

  # A subspace model's cost grows with the square of its dimension.
  narrow: {kind: lda, input: "${steps.lda}", alignment: "${steps.targets}", context: 0, dim: 60}
