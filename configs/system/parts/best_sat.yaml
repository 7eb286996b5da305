# @package _global_
# Stage 1 of system=best: the rounds of system=sat, each with a full-sized GMM, and alignments for the later stages.
defaults:
  - /system/parts/network@_here_
  - /system/parts/sat_rounds@_here_
  - /system/parts/cmllr@steps.refined
  - /model/gmm_stc@steps.sat.model
  - _self_

steps:
  # fMLLR once more, with that model as the first pass, and the same model on the result.
  refined: {input: "${steps.sat.features}", first_pass: "${steps.sat}", target: "${steps.sat}"}
  sat_refined: {kind: reuse, model_of: "${steps.sat}", features: "${steps.refined}"}

  labels: {kind: align, system: "${steps.sat}", data: "${steps.perturbed}"}
  dev_targets: {system: "${steps.sat}"}
