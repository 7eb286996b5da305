# @package _global_
# A hybrid whose network reads the fMLLR features of system=sat.
defaults:
  - parts/adapted_network@_here_
  - _self_

system:
  kind: hybrid
  features: {kind: output, network: "${steps.network}", layer: log_posteriors}
  network: ${steps.network}
  prior_scale: 1.0

decode:
  lm_weight: 8.0
