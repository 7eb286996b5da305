# @package net.loader
# Batches of Lhotse cuts, made from the audio in each epoch. Add your own transforms by name.
kind: cut_loader
sampler:
  _target_: lhotse.dataset.DynamicBucketingSampler
  max_duration: 30.0  # seconds, on each rank
  num_buckets: 10
  shuffle: true
cut_transforms: {}
input_transforms: {}
num_workers: 0
