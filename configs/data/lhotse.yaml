# @package _global_
data:
  kind: lhotse
  check_transcripts: true
  root: null
  # For each set, a manifest of cuts, [recordings,supervisions] or a Shar folder. By default they are found under the root.
  train: null
  dev: null
  test: null
  allow_commands: false
  shared_speakers: null  # true or false: whether a name is one person in all the manifests of a set
