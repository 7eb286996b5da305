# @package _global_
# Speaker-adaptive training after LDA+STC: adapt to that system, train on the result, and adapt to the new model.
defaults:
  - /system/parts/cmllr@steps.adapted
  - /system/parts/cmllr@steps.readapted
  - /model/gmm_stc@steps.canonical.model
  - _self_

steps:
  adapted: {input: "${steps.lda}", first_pass: "${steps.lda_stc}", target: "${steps.lda_stc}"}
  canonical:
    kind: train
    features: ${steps.adapted}
    alignment: ${steps.targets}
    model: {iterations: 10, realign: []}
  readapted: {input: "${steps.lda}", first_pass: "${steps.lda_stc}", target: "${steps.canonical}"}
