"""What every run shares: the result interface, run folders, checkpoints and progress."""
