# @package _global_
# The encoder's next layer, fine-tuned, fused frame by frame with a TDNN on the frozen layer and with the GMM.
defaults:
  - parts/pretrained_methods@_here_
  - /net/encoder_tdnn@steps.tdnn.net
  - override /net: encoder_top
  - _self_

steps:
  tdnn:
    kind: network
    features: ${encoder}
    alignment: ${steps.targets}
    validation: ${steps.dev_targets}
  tdnn_hybrid:
    kind: hybrid
    features: {kind: output, network: "${steps.tdnn}", layer: log_posteriors}
    network: ${steps.tdnn}

system:
  kind: fusion
  systems: ["${steps.hybrid}", "${steps.tdnn_hybrid}", "${steps.gmm}"]
  weights: [1.0, 0.5, 0.05]

decode:
  lm_weight: 16.0
