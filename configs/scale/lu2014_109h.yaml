# @package _global_
# The 109-hour systems of tables 3 and 4.
defaults:
  - lu2014
  - _self_

sizes:
  states: 4000
  gaussians: 90000
  substates: 60000
  width: 1200
