# Optuna, minimising the key `objective` over ranges such as 'sizes.gaussians=range(2000,9000)'.
defaults:
  - optuna
  - _self_

direction: minimize
n_trials: 20
n_jobs: 1
sampler:
  seed: 0
