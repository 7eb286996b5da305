kind: gmm
gaussians: ${sizes.gaussians}
per_state: null
frames_per_gaussian: 20.0
variance_floor: ${sizes.variance_floor}
semi_tied: false
pooled: false
variance_prior: 0.0
iterations: 20
realign: [6, 13]
seed: 0
