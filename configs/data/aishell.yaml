# @package _global_
data:
  kind: aishell
  root: ???  # holds data_aishell, with its archives unpacked, and resource_aishell
  unit: characters

sizes:
  baseline: mfcc_pitch
  mono_utterances: 10000
  states: 4000
  gaussians: 120000
