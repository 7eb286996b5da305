engine: native
batch_size: 16
