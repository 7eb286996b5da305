# @package _global_
data:
  kind: folder
  root: ???
  table: null  # by default the one CSV or TSV file in the root; without one, transcripts lie beside the audio
  punctuation: strip
