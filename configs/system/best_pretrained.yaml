# @package _global_
# The encoder's next layer, fine-tuned as a hybrid, and fused frame by frame with the GMM on the frozen layer.
# With data.untranscribed, both are trained again in rounds.
defaults:
  - parts/pretrained_methods@_here_
  - parts/pretrained_rounds@_here_
  - override /net: encoder_top
  - _self_

sizes:
  # Of the hybrid and the GMM. With minutes of speech the GMM is the better of the two, and with hours the hybrid.
  fusion_weights: [1.0, {at_one_hour: 0.1, power: -0.4}]

encoder:
  layers_above: 1  # so that the GMM and the network read one layer, and the speech is encoded once

steps:
  round:
    network:
      kind: network
      features: ${encoder}
      alignment: ${steps.round.tree}
      validation: {kind: align, system: "${steps.round.gmm}", data: "${steps.dev}"}
      net: ${net}
    hybrid:
      kind: hybrid
      features: {kind: output, network: "${steps.round.network}", layer: log_posteriors}
      network: ${steps.round.network}

system:
  kind: fusion
  systems: ["${steps.hybrid}", "${steps.gmm}"]
  weights: ${sizes.fusion_weights}

rounds:
  count: 1  # each fine-tunes the layer on all the speech, and a second seldom gains on dev
  system:
    kind: fusion
    systems: ["${steps.round.hybrid}", "${steps.round.gmm}"]
    weights: ${sizes.fusion_weights}

decode:
  lm_weight: ${sizes.rate.lm_weight.fusion}
