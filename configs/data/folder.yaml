# @package _global_
data:
  kind: folder
  root: ???
  table: null  # CSV, TSV or JSON Lines. By default the root's one table, or those named after the sets
  punctuation: strip
