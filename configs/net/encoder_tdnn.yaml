# A small time-delay network for an encoder's frames, which know their context already.
defaults:
  - tdnn
  - _self_

context: 0
stride: ${oc.select:sizes.rate.tdnn_stride,3}
layers: 3
epochs: 6
dropout: 0.2
tempo: 0.2
input_noise: 0.3
offset_noise: 0.2
linear_noise: 0.0
band_mask: 0.0
time_mask: 0.06
warp: 0.0
