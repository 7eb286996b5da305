# @package _global_
data:
  kind: librispeech
  root: ???
  # Folders under the root, such as [train-clean-100,train-clean-360]. By default, the usual ones that are there.
  train: []
  dev: []
  test: []

sizes:
  mono_utterances: 400
  states: 2000
  gaussians: 15000
  bootstrap: {tri_minutes: 60, tri_gaussians: 5000}
  network_speeds: [0.9, 1.0, 1.1]
  epochs: 2
  tdnn_epochs: 12
  second_epochs: 10
  tuske_topology: {repeats: 1, skips: false}  # six states with skips make the graph several times as large
