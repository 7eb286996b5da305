accelerator: auto
precision: auto
threads: null
devices: 1
num_nodes: 1
timeout: 1800
device_memory: 4.0
