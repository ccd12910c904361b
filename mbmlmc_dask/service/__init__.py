"""The scheduler plugin, worker tasks, the Run handle, and local and SLURM clusters."""
