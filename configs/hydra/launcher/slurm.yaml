# One Slurm job for each run. A job that is pre-empted or runs out of time is requeued, and goes on from the store.
defaults:
  - submitit_slurm

timeout_min: 720
max_num_timeout: 20
signal_delay_s: 60
cpus_per_task: 2
nodes: ${trainer.num_nodes}
tasks_per_node: 1  # it starts the node's other ranks
stderr_to_stdout: true
additional_parameters: {requeue: true}
