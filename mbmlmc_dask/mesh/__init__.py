"""Meshes as plain arrays, and the ways to make them. The only importer of gmsh and meshio."""
