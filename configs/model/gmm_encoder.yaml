# For an encoder's features, which LDA leaves nearly Gaussian in each state.
defaults:
  - gmm
  - _self_

frames_per_gaussian: 200.0
iterations: 8
realign: [3]
