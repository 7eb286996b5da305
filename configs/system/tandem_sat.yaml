# @package _global_
# The tandem system of the network of system=hybrid_sat, with fMLLR and SAT on the tandem features too.
defaults:
  - parts/adapted_network@_here_
  - parts/cmllr@steps.tandem_adapted
  - /model/gmm_tandem@steps.tandem_gmm.model
  - override /model: gmm_tandem
  - _self_

steps:
  with_neural: {inputs: ["${steps.neural}", "${steps.refined}"]}
  tandem: {alignment: "${steps.labels}", context: 2, dim: 60}
  tandem_gmm:  # small, for the reason in parts/small_targets
    kind: train
    features: ${steps.tandem}
    alignment: ${steps.labels}
    model: {per_state: 3, iterations: 8, realign: []}
  tandem_adapted:
    input: ${steps.tandem}
    first_pass: ${steps.tandem_gmm}
    target: ${steps.tandem_gmm}
    search: {lm_weight: 24.0}
    max_frames: 60000

system:
  kind: train
  features: ${steps.tandem_adapted}
  alignment: {kind: align, system: "${steps.sat}", data: "${steps.network_data.data}"}  # at the network's speeds
  model: ${model}

decode:
  lm_weight: 32.0
