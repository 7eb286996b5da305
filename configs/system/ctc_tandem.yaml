# @package _global_
# The tandem system, with the bottleneck of the network that system=ctc trains and decodes.
defaults:
  - tandem@_here_
  - override /net: ctc
  - _self_
