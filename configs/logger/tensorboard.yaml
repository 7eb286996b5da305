examples: 10  # the utterances with the most errors, of each set
audio: false  # log their audio too

tensorboard:
  _target_: pytorch_lightning.loggers.TensorBoardLogger
