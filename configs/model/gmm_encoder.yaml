# For an encoder's features. Their mixtures want many Gaussians, whose variances then need smoothing.
defaults:
  - gmm
  - _self_

gaussians: 30000  # at most: with under four hours of speech, frames_per_gaussian decides
frames_per_gaussian: ${oc.select:sizes.rate.frames_per_gaussian,40.0}
variance_prior: ${oc.select:sizes.rate.frames_per_gaussian,40.0}
iterations: 8
realign: [3]
