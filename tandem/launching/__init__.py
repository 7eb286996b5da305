"""Starting jobs and seeing them end: a job's folder, sweeps, and the local and Slurm launchers."""
