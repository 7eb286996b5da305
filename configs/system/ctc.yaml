# @package _global_
# A network that is trained by CTC, with no alignment, and decoded with the lexicon and the language model.
defaults:
  - parts/base@_here_
  - override /net: ctc
  - _self_

steps:
  network_data:
    kind: subset
    data: {kind: speed, data: "${steps.train}", speeds: "${sizes.network_speeds}"}
    fraction: 1.0
  network:
    kind: transcript_network
    features: ${steps.cmvn}
    data: ${steps.network_data}
    validation: ${steps.dev}
    lexicon: ${steps.lexicon}
    net: ${net}

system:
  kind: ctc
  features: {kind: output, network: "${steps.network}", layer: log_posteriors}
  blank_penalty: 0.0

decode:
  lm_weight: 3.0
