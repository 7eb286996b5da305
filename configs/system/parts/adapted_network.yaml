# @package _global_
# The network of parts/network, on the fMLLR features and the alignments of system=sat.
defaults:
  - /system/parts/best_sat@_here_
  - /system/parts/small_targets@_here_
  - _self_

steps:
  refined: {max_frames: 60000}
  network:
    features: ${steps.refined}
    alignment: {system: "${steps.sat}"}
