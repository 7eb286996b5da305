# @package _global_
# Speaker-adaptive training under CMLLR (Tüske 2011).
defaults:
  - /system/parts/pretrained_methods@_here_
  - override /model: gmm_encoder
  - _self_

system: {kind: train, features: "${steps.adapted}", alignment: "${steps.targets}", model: "${model}"}
