# @package _global_
# A time-delay network on speaker-adapted features and a filter bank. Its hybrid is fused with two GMMs.
defaults:
  - parts/network@_here_
  - parts/sat@_here_
  - parts/cmllr@steps.refined
  - /features/fbank@steps.bands.input
  - /model/gmm_stc@steps.sat.model
  - override /net: tdnn
  - override /model: gmm_stc
  - _self_

sizes:
  network_speeds: ${sizes.speeds}

net:
  warped: ${steps.bands.input.bands}

steps:
  sat: {kind: train, features: "${steps.readapted}", alignment: "${steps.targets}"}
  refined: {input: "${steps.lda}", first_pass: "${steps.sat}", target: "${steps.sat}"}
  bands: {kind: cmvn, input: {bands: 40}, per: "${sizes.normalise_per}", variance: false}
  inputs: {kind: combine, inputs: ["${steps.refined}", "${steps.bands}"]}
  dev_targets: {system: "${steps.sat}"}
  network:
    features: ${steps.inputs}
    alignment: {system: "${steps.sat}"}
  labels: {kind: align, system: "${steps.sat}", data: "${steps.perturbed}"}
  hybrid:
    kind: hybrid
    features: {kind: output, network: "${steps.network}", layer: log_posteriors}
    network: ${steps.network}
    prior_scale: 1.0
  with_neural: {inputs: ["${steps.neural}", "${steps.refined}"]}
  tandem: {alignment: "${steps.labels}"}
  tandem_gmm: {kind: train, features: "${steps.tandem}", alignment: "${steps.labels}", model: "${model}"}

system: ${steps.hybrid}

decode:
  lm_weight: 4.0
