# @package _global_
defaults:
  - parts/tri@_here_
  - override /model: gmm_stc
  - _self_

system: {kind: train, features: "${steps.lda}", alignment: "${steps.lda_tree}", model: "${model}"}

decode:
  max_active: 4000
