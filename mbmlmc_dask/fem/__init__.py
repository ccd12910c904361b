"""Spaces, physics, loads, QoIs, solves and indicators. The only importer of DOLFINx and PETSc."""

# First, because it must set the environment before either starts.
from . import runtime as runtime
