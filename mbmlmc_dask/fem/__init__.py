"""Meshes, physics, solves and error indicators: the only importer of DOLFINx, PETSc and gmsh."""

# First, because it must set the environment before any of those libraries starts.
from . import runtime as runtime
