# @package _global_
# Time-delay networks on speaker-adapted features and a filter bank, fused with two speaker-adapted GMMs.
# The networks then learn from what that fusion recognises of each speaker, and decode again.
defaults:
  - parts/network@_here_
  - parts/sat@_here_
  - parts/cmllr@steps.refined
  - parts/cmllr@steps.tandem_adapted
  - parts/self_trained@steps.self_trained
  - parts/self_trained@steps.second_self_trained
  - /features/fbank@steps.bands.input
  - /model/gmm_stc@steps.sat.model
  - /model/gmm_stc@steps.tandem_gmm.model
  - override /net: tdnn
  - override /model: gmm_stc
  - _self_

sizes:
  network_speeds: ${sizes.speeds}

net:
  warped: ${steps.bands.input.bands}

steps:
  # What system=sat builds.
  sat: {kind: train, features: "${steps.readapted}", alignment: "${steps.targets}"}
  refined: {input: "${steps.lda}", first_pass: "${steps.sat}", target: "${steps.sat}"}
  sat_refined: {kind: reuse, model_of: "${steps.sat}", features: "${steps.refined}"}
  labels: {kind: align, system: "${steps.sat}", data: "${steps.perturbed}"}
  dev_targets: {system: "${steps.sat}"}

  # The first network.
  bands: {kind: cmvn, input: {bands: 40}, per: "${sizes.normalise_per}", variance: false}
  inputs: {kind: combine, inputs: ["${steps.refined}", "${steps.bands}"]}
  network:
    features: ${steps.inputs}
    alignment: {system: "${steps.sat}"}
  hybrid:
    kind: hybrid
    features: {kind: output, network: "${steps.network}", layer: log_posteriors}
    network: ${steps.network}

  # Its bottleneck under a GMM, and that adapted.
  with_neural: {inputs: ["${steps.neural}", "${steps.refined}"]}
  tandem: {alignment: "${steps.labels}"}
  tandem_gmm: {kind: train, features: "${steps.tandem}", alignment: "${steps.labels}"}
  both_gmms: {kind: fusion, systems: ["${steps.tandem_gmm}", "${steps.sat_refined}"], weights: [0.4, 0.4]}
  tandem_adapted:
    input: ${steps.tandem}
    first_pass: ${steps.both_gmms}
    target: ${steps.tandem_gmm}
    search: {lm_weight: 14.0}
  tandem_sat: {kind: train, features: "${steps.tandem_adapted}", alignment: "${steps.labels}", model: "${model}"}

  # A second network, from another seed and on the alignment that the first has improved.
  second_network:
    kind: network
    features: ${steps.inputs}
    alignment: {kind: align, system: "${steps.both_gmms}", data: "${steps.network_data}"}
    validation: ${steps.dev_targets}
    net: ${net}
    changes: {seed: 1, epochs: "${sizes.second_epochs}"}
  second_hybrid:
    kind: hybrid
    features: {kind: output, network: "${steps.second_network}", layer: log_posteriors}
    network: ${steps.second_network}

  # The weights add up to more than one, which turns the transition probabilities down.
  fused:
    kind: fusion
    systems: ["${steps.hybrid}", "${steps.second_hybrid}", "${steps.tandem_sat}", "${steps.sat_refined}"]
    weights: [1.0, 1.0, 0.2, 0.1]

  recognised:
    kind: recognised
    first_pass: ${steps.fused}
    corpus: ${data}
    search: {beam: 17.0, max_active: 12000, lm_weight: 17.0, insertion_penalty: 0.5}
  self_trained: {network: "${steps.network}", states: "${steps.recognised}"}
  second_self_trained: {network: "${steps.second_network}", states: "${steps.recognised}"}

system:
  kind: fusion
  systems:
    - {kind: hybrid, features: "${steps.self_trained}", network: "${steps.network}"}
    - {kind: hybrid, features: "${steps.second_self_trained}", network: "${steps.second_network}"}
    - ${steps.tandem_sat}
    - ${steps.sat_refined}
  weights: [1.0, 1.0, 0.2, 0.1]

decode:
  lm_weight: 17.0
  beam: 17.0
  lattice_beam: 8.0
  max_active: 12000
