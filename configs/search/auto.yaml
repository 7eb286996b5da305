engine: auto
batch_size: 16
