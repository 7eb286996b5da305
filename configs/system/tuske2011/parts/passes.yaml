# The two passes on the stream `features`: speaker-independent, then adapted towards one Gaussian for each state.
defaults:
  - /system/parts/cmllr@adapted
  - _self_

si: {kind: train, features: "${..features}", alignment: "${steps.units}", model: "${model}"}
simple:
  kind: train
  features: ${..features}
  alignment: ${steps.units}
  model: {kind: gmm, gaussians: 1, pooled: true, iterations: 1}
adapted: {input: "${..features}", first_pass: "${..si}", target: "${..simple}"}
sa: {kind: train, features: "${..adapted}", alignment: "${steps.units}", model: "${model}"}
