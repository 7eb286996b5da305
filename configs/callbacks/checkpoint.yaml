# Whole checkpoints, with the optimisers' state, in the run's folder checkpoints/NETWORK/.
checkpoint:
  _target_: pytorch_lightning.callbacks.ModelCheckpoint
  dirpath: null
  monitor: validation_loss
  mode: min
  save_top_k: 1
  save_last: true
  every_n_epochs: null
