# @package _global_
data:
  kind: recipe
  check_transcripts: true
  recipe: ???  # as in `lhotse prepare --help`, with _ for -
  root: ???
  arguments: {}  # further ones of its prepare function: +data.arguments.NAME=VALUE
  # The recipe's parts. By default, those with train, dev or test in their names.
  train: []
  dev: []
  test: []
