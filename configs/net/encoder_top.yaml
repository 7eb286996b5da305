# The encoder's own layers above encoder.layer, fine-tuned, and a linear bottleneck.
kind: encoder_top
targets: states
layers: 1
subsampling: ${oc.select:sizes.rate.frames_per_step,2}
bottleneck: 128
dropout: 0.1
epochs: 3
batch_seconds: 60.0
least_batches: 75
mmi: 0.0
learning_rate: 0.003
pretrained_rate: 0.0003
weight_decay: 0.1
seed: 0
