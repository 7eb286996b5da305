# @package _global_
# What `tandem align --train` trains: one round of speaker-adaptive training, which needs no language model.
defaults:
  - parts/tri@_here_
  - /model/gmm_stc@steps.lda_stc.model
  - parts/cmllr@steps.adapted
  - override /model: gmm_stc
  - _self_

sizes:
  mono_gaussians: 300  # with more, a small corpus's first mistakes are learnt by heart

model: {iterations: 10, realign: [3, 6]}

steps:
  lda_stc: {kind: train, features: "${steps.lda}", alignment: "${steps.lda_tree}"}
  adapted: {kind: phone_cmllr, input: "${steps.lda}", first_pass: "${steps.lda_stc}", target: "${steps.lda_stc}"}

system:
  kind: train
  features: ${steps.adapted}
  alignment: {kind: align, system: "${steps.lda_stc}", data: "${steps.perturbed}"}
  model: ${model}
