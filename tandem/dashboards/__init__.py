"""What a run reports to wandb, TensorBoard or CSV files."""
