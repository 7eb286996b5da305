kind: wandb
examples: 10  # the utterances with the most errors, of each set
audio: false  # log their audio too

# Short for logger.wandb.project, and so on. What is null or auto follows wandb's own settings.
project: null  # or else tandem
entity: null
group: null  # or else the sweep, or the experiment
mode: auto  # offline without a login

wandb:
  _target_: pytorch_lightning.loggers.WandbLogger
  project: ${logger.project}
  entity: ${logger.entity}
  group: ${logger.group}
  mode: ${logger.mode}
  offline: false
  name: null  # the run's name and its swept values
  tags: []
  log_model: false  # log model/ as an artifact
