"""Clusters that this package starts itself: local and SLURM, with TLS."""
