# A process for each job on this machine, as many at once as trainer.threads and mem_gb leave room for.
defaults:
  - submitit_local

timeout_min: 100000
stderr_to_stdout: true
