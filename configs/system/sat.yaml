# @package _global_
defaults:
  - parts/network@_here_
  - parts/sat@_here_
  - override /model: gmm_stc
  - _self_

system: {kind: train, features: "${steps.readapted}", alignment: "${steps.targets}", model: "${model}"}
