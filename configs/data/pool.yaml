# @package _global_
# Several corpora as one. Add each with +corpus@data.corpora.NAME=KIND data.corpora.NAME.root=DIR
data:
  kind: pool
  check_transcripts: true
  corpora: {}
