# @package _global_
# Stage 3 of system=best: a GMM on the first network's bottleneck, and then fMLLR and SAT on those tandem features.
defaults:
  - /system/parts/cmllr@steps.tandem_adapted
  - /model/gmm_stc@steps.tandem_gmm.model
  - _self_

steps:
  # The LDA of parts/network, here of the bottleneck beside the fMLLR features.
  with_neural: {inputs: ["${steps.neural}", "${steps.refined}"]}
  tandem: {alignment: "${steps.labels}"}
  tandem_gmm: {kind: train, features: "${steps.tandem}", alignment: "${steps.labels}"}

  # The two GMMs, weighted equally, are the first pass of this fMLLR. They also align for the second network.
  both_gmms: {kind: fusion, systems: ["${steps.tandem_gmm}", "${steps.sat_refined}"], weights: [0.4, 0.4]}
  tandem_adapted:
    input: ${steps.tandem}
    first_pass: ${steps.both_gmms}
    target: ${steps.tandem_gmm}
    search: {lm_weight: 14.0}
  tandem_sat: {kind: train, features: "${steps.tandem_adapted}", alignment: "${steps.labels}", model: "${model}"}
