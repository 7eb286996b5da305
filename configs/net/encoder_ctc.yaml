# A CTC network for an encoder's frames, at the encoder's own rate.
defaults:
  - ctc
  - _self_

subsampling: ${oc.select:sizes.rate.frames_per_step,2}
arguments:
  layers: 3
  width: 192
  bottleneck: 128
  dropout: 0.2
epochs: 20
batch_seconds: 30.0
monitor: null  # keeps the last epoch. Dev words that training lacks have no phones, and would spoil the loss on dev
input_noise: 0.3
linear_noise: 0.0
band_mask: 0.0
