# All jobs at once, on this machine. Give each its share of the cores with trainer.threads.
defaults:
  - submitit_local

timeout_min: 100000
stderr_to_stdout: true
