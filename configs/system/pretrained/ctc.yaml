# @package _global_
# The rival: a network on the frozen encoder that is trained by CTC, decoded with the same lexicon and language model.
defaults:
  - /system/parts/pretrained@_here_
  - override /net: encoder_ctc
  - _self_

sizes:
  frame_shift: 20ms

steps:
  network:
    kind: transcript_network
    features: ${encoder}
    data: ${steps.augmented}
    validation: ${steps.dev}
    lexicon: ${steps.lexicon}
    net: ${net}

system:
  kind: ctc
  features: {kind: output, network: "${steps.network}", layer: log_posteriors}
  blank_penalty: 0.0

decode:
  lm_weight: 1.4
