# @package _global_
# What follows from the rate at which the HMM reads an encoder.
sizes:
  # 20ms is the encoder's own. At 10ms its frames are interpolated, and can be combined with other front ends.
  frame_shift: 10ms
  rate: ${sizes.rates.${sizes.frame_shift}}
  rates:
    20ms:
      shift_ms: 20.0
      frames_per_step: 1  # of the encoder
      tdnn_stride: 1
      first_labels: converted_alignment
      min_frames: 10  # in a tied state
      frames_per_gaussian: 20.0
      max_active: 7000
      beam_weight: 64.0
      lm_weight: {gmm: 45.0, first_pass: 32.0, tandem: 23.0, plda: 23.0, sgmm: 16.0, hybrid: 4.0, fusion: 8.0}
    10ms:
      shift_ms: 10.0
      frames_per_step: 2
      tdnn_stride: 3
      first_labels: mono_alignment
      min_frames: 20
      frames_per_gaussian: 40.0
      max_active: 12000
      beam_weight: null
      lm_weight: {gmm: 90.0, first_pass: 64.0, tandem: 45.0, plda: 45.0, sgmm: 32.0, hybrid: 8.0, fusion: 16.0}
