# @package _global_
# MPE of the GMM (Liu 2014).
defaults:
  - /system/parts/pretrained_methods@_here_
  - override /model: gmm_encoder
  - _self_

system: {kind: discriminative, start: "${steps.gmm}", objective: "${steps.objective}", smoothing: null, damping: 3.0}
