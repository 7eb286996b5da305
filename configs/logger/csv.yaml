examples: 10  # the utterances with the most errors, of each set

csv:
  _target_: pytorch_lightning.loggers.CSVLogger
