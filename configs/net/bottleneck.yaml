# A deep network with a linear bottleneck one layer before its tied-state outputs.
kind: mlp
targets: states
context: 8
stride: 1
hidden: ["${sizes.width}", "${sizes.width}", "${sizes.width}"]
bottleneck: ${sizes.bottleneck}
after: ["${sizes.last_width}"]
activation: relu
batch_norm: true
dropout: ${sizes.dropout}
epochs: ${sizes.epochs}
batch_size: 1024
learning_rate: 0.003
weight_decay: 0.1
label_smoothing: 0.0
input_noise: 0.0
offset_noise: 0.2
pretrain_epochs: 0
seed: 0
