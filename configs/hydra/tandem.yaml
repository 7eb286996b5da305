# Tandem's settings of Hydra itself. job_file is a file in the run's folder: see tandem/launching/job_folder.py.
job:
  name: tandem
  chdir: false
run:
  dir: runs/${data.kind}/${name}/${now:%Y-%m-%d_%H-%M-%S_%f}
sweep:
  dir: runs/sweeps/${now:%Y-%m-%d_%H-%M-%S_%f}
  subdir: ${hydra.job.num}
output_subdir: ${job_file:.hydra}
callbacks:
  gpus:
    _target_: tandem.cli.sweeps.ShareGpus
  study:
    _target_: tandem.cli.sweeps.ResumeStudy
hydra_logging:
  loggers:
    alembic:  # which Optuna imports
      level: WARNING
job_logging:
  root:
    level: WARNING
  handlers:
    file:
      class: logging.FileHandler
      filename: ${job_file:${hydra.job.name}.log}
      delay: true
      encoding: utf-8
      errors: backslashreplace
  loggers:
    tandem:
      level: INFO
  formatters:
    simple:
      format: "%(asctime)s %(levelname)s %(message)s"
      datefmt: "%H:%M:%S"
help:
  template: |
    Tandem trains, tunes and scores one speech recogniser.

      tandem data=an4 system=tandem       one system
      tandem -m system=mono,tri,tandem    several, sharing their steps
      tandem transcribe MODEL AUDIO...    use a trained one
      tandem score MODEL data=... -o DIR  decode and score another corpus with it
      tandem adapt MODEL data=... -o NEW  fit it to a little transcribed speech
      tandem align MODEL AUDIO...         find word and phone times
      tandem align --train data=... -o DIR  train on a corpus, and align it
      tandem boundaries CORRECTED ALIGNED measure those times against your own
      tandem segment MODEL data=... -o DIR  cut long recordings into utterances
      tandem extract MODEL AUDIO...       write its features for other tools
      tandem lm MODEL -o lm.arpa          write its language model
      tandem export MODEL -o DIR          write a GMM system for Kaldi
      tandem check data=... data.root=... list a corpus's problems
      tandem plan system=...              list a run's steps, and which are stored
      tandem plan --explain KIND          say what the keys of a kind of step mean
      tandem report RUNS...               compare finished runs
      tandem store list|prune|verify      look after the store
      tandem doctor                       try this machine's device and libraries

    Choose from these groups with group=option:

    $APP_CONFIG_GROUPS
    Change any key with key=value. `tandem --cfg job` prints them all, and
    `tandem --hydra-help` explains launchers and sweeps.
