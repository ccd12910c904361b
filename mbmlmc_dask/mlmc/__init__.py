"""Moments, allocation, model and level selection, and the controller. No Dask, no FEM."""
