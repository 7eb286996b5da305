# @package _global_
# From a flat start to a tree and an LDA of a frozen encoder's features. Only the first labels come from MFCCs.
defaults:
  - /system/parts/base@_here_
  - /system/parts/frame_rate@_here_
  - /model/gmm_flat_start@steps.mono.model
  - /model/gmm_flat_start@steps.encoder_mono.model
  - /model/gmm_encoder@steps.tri.model
  - /system/parts/encoder_lda@steps.first_lda
  - /system/parts/encoder_lda@steps.mono_lda
  - /system/parts/encoder_lda@steps.tri_lda
  - /system/parts/encoder_lda@steps.lda
  - _self_

sizes:
  states: null
  mono_gaussians: 500
  speeds: [1.0]
  dim: 80

encoder:
  labels: ${steps.mono_alignment}
  shift_ms: ${sizes.rate.shift_ms}

steps:
  augmented: {kind: noisy_copies, data: "${steps.perturbed}", noise: null}

  # Monophones need little speech.
  start: {kind: minutes, data: "${steps.train}", minutes: 15.0, at_most: true}
  flat_start: {data: {data: "${steps.start}"}}
  mono: {kind: train, features: "${steps.deltas}", alignment: "${steps.flat_start}"}
  mono_alignment: {kind: align, system: "${steps.mono}", data: "${steps.start}"}
  converted_alignment:
    kind: convert
    alignment: ${steps.mono_alignment}
    features: ${encoder}
    # Skips would double the graph, and cost accuracy.
    topology: {states: 2, repeats: 1, skips: false, silence_states: 3, short_pause: false}
  first_labels: ${steps.${sizes.rate.first_labels}}

  # Two rounds on the encoder's own features mend those labels.
  first_lda: {alignment: "${steps.first_labels}", dim: 40}
  encoder_mono:
    kind: train
    features: ${steps.first_lda}
    alignment: ${steps.first_labels}
    model: {iterations: 8, realign: [2, 4, 6, 8]}
  encoder_alignment: {kind: align, system: "${steps.encoder_mono}", data: "${steps.start}"}
  mono_lda: {alignment: "${steps.encoder_alignment}", dim: 40}
  second_mono:
    kind: train
    features: ${steps.mono_lda}
    alignment: ${steps.encoder_alignment}
    model: ${steps.encoder_mono.model}

  # Triphones of that speech label all the rest.
  first_tree:
    kind: tie
    alignment: {kind: align, system: "${steps.second_mono}", data: "${steps.start}", screen: "${data.check_transcripts}"}
    features: ${steps.mono_lda}
    states_at_one_hour: 1400
    min_frames: ${sizes.rate.min_frames}
  tri_lda: {alignment: "${steps.first_tree}", dim: 60}
  tri: {kind: train, features: "${steps.tri_lda}", alignment: "${steps.first_tree}", model: {gaussians: 1000}}
  labels: {kind: align, system: "${steps.tri}", data: "${steps.augmented}", screen: "${data.check_transcripts}"}

  tree:
    kind: tie
    alignment: ${steps.labels}
    features: ${steps.tri_lda}
    states: ${sizes.states}
    states_at_one_hour: 1400
    min_frames: ${sizes.rate.min_frames}
  lda: {alignment: "${steps.tree}", dim: "${sizes.dim}"}

decode:
  lm_weight: ${sizes.rate.lm_weight.gmm}
  beam: 16.0
  beam_weight: ${sizes.rate.beam_weight}
  max_active: ${sizes.rate.max_active}
