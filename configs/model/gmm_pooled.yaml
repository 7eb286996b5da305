# One diagonal covariance for all Gaussians, as in Tüske 2011.
defaults:
  - gmm
  - _self_

pooled: true
iterations: 16
realign: [9]
