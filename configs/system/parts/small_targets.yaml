# @package _global_
# Small models for parts/sat_rounds to adapt the training speakers to. A large one has Gaussians for each of a few
# speakers, and so fits them as they are.
steps:
  canonical: {model: {gaussians: 1, iterations: 4}}  # one for each state
  second_canonical: {model: {per_state: 3, iterations: 8, realign: [5]}}
