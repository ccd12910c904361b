"""Compiled code on plain arrays. The only importer of Numba."""
