# @package _global_
# As system=tandem, but the network never sees this corpus. It has an output layer for each corpus of other_data.
defaults:
  - tandem@_here_
  - parts/other_alignments@_here_
  - override /net: tdnn
  - _self_

steps:
  network:
    kind: multi_corpus_network
    corpora: ${other_data}
    alignment: ${steps.other_targets}
    validation: ${steps.other_dev_targets}
