# A small network that is trained by CTC on the phones of the transcripts. It is a LightningModule like a user's own.
kind: lightning
module: tandem.nets.ctc.Ctc
targets: transcripts
subsampling: 3
arguments:
  subsampling: ${..subsampling}
  layers: 4
  width: 128
  kernel: 7
  bottleneck: ${sizes.bottleneck}
  dropout: 0.1
  learning_rate: 0.005
  weight_decay: 0.1
epochs: 20
batch_seconds: 60.0
monitor: validation_loss
monitor_mode: min
offset_noise: 0.2
linear_noise: 0.25
band_mask: 0.1
time_mask: 0.05
seed: 0
