# @package _global_
# What each round trains again when there is data.untranscribed: the tree, the projection and the GMM.
defaults:
  - /system/parts/encoder_lda@steps.round.lda
  - /model/gmm_encoder@steps.round.gmm.model
  - _self_

steps:
  round:
    labels: {kind: round_labels, data: "${steps.augmented}", confidence: 0.7}
    tree:
      kind: tie
      alignment: ${steps.round.labels}
      features: ${steps.lda}
      states: ${sizes.states}
      states_at_one_hour: ${steps.tree.states_at_one_hour}
      min_frames: ${sizes.rate.min_frames}
    lda: {alignment: "${steps.round.tree}", dim: "${sizes.dim}"}
    # Untranscribed speech cannot be aligned again, so it keeps the labels that were recognised.
    gmm: {kind: train, features: "${steps.round.lda}", alignment: "${steps.round.tree}", model: {realign: []}}

rounds:
  count: 3
