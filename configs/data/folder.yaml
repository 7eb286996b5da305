# @package _global_
data:
  kind: folder
  root: ???
  table: null  # by default the one CSV or TSV file in the root, unless transcripts lie beside the audio
  punctuation: strip
