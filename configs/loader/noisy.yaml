# @package net.loader
# Noise in half of the utterances, and SpecAugment with masks that suit a few dozen dimensions.
defaults:
  - cuts
  - _self_

cut_transforms:
  noise:
    _target_: lhotse.dataset.CutMix
    cuts: ???  # a folder of audio, or a Lhotse manifest
    snr: [10, 20]
    p: 0.5
    pad_to_longest: false
    random_mix_offset: true
input_transforms:
  spec_augment:
    _target_: lhotse.dataset.SpecAugment
    time_warp_factor: 20
    num_feature_masks: 2
    features_mask_size: 4
    num_frame_masks: 10
    frames_mask_size: 10
    max_frames_mask_fraction: 0.1
    p: 0.9
