"""What `python -m dnd.train` needs around Lightning: experiment files, checkpoints, logs and the paper's scores."""
