"""What runs on the Dask scheduler, and the tasks that it sends to workers."""
