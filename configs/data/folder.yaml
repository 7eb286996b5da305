# @package _global_
data:
  kind: folder
  check_transcripts: true
  root: ???
  table: null  # CSV, TSV, JSON Lines or Parquet. By default the root's one table, or those named after the sets
  punctuation: strip
  speaker_channels: false  # each speaker of a transcript has a channel, in the order of its tiers
  tiers: []  # of ELAN files and TextGrids, as in orth@*. By default each speaker's transcription
