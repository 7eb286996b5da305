accelerator: auto
precision: auto
threads: null
devices: 1
num_nodes: 1
timeout: 1800
device_memory: 4.0

# The arguments of Lightning's Trainer, for every network. These enter a network's key when they are changed.
max_epochs: null  # net.epochs
min_epochs: null
max_steps: -1
min_steps: null
fast_dev_run: false
overfit_batches: 0
limit_train_batches: null
limit_val_batches: null
val_check_interval: null
check_val_every_n_epoch: 1
accumulate_grad_batches: 1
gradient_clip_val: null
gradient_clip_algorithm: null
deterministic: null
benchmark: null
sync_batchnorm: false
reload_dataloaders_every_n_epochs: 0

# These change no result.
strategy: auto
num_sanity_val_steps: 0
log_every_n_steps: 50
profiler: null
detect_anomaly: false
enable_progress_bar: null  # in a terminal
enable_model_summary: false
enable_checkpointing: null
default_root_dir: null  # the run's folder
