# @package _global_
# Stage 2 of system=best: a network on the fMLLR features beside a filter bank, and its hybrid.
# steps.network comes from parts/network, and gets another input and another alignment here.
defaults:
  - /features/fbank@steps.bands.input
  - _self_

net:
  warped: ${steps.bands.input.bands}  # the filter bank comes last in steps.inputs

steps:
  bands: {kind: cmvn, input: {bands: 40}, per: "${sizes.normalise_per}", variance: false}
  inputs: {kind: combine, inputs: ["${steps.refined}", "${steps.bands}"]}
  network:
    features: ${steps.inputs}
    alignment: {system: "${steps.sat}"}
  hybrid:
    kind: hybrid
    features: {kind: output, network: "${steps.network}", layer: log_posteriors}
    network: ${steps.network}
