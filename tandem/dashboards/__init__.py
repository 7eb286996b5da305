"""What a run reports to wandb, TensorBoard, CSV files and any other Lightning logger."""
