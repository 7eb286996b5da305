# @package _global_
data:
  kind: kaldi
  check_transcripts: true
  root: ???
  # The data directories under the root, if they are not called train, dev and test.
  train: null
  dev: null
  test: null
  allow_commands: false
