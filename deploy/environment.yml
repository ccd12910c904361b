# For platforms without the DOLFINx wheel, such as macOS and Linux on ARM:
#   conda env create -f deploy/environment.yml && conda activate mbmlmc && pip install --no-deps .
name: mbmlmc
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - pip
  - c-compiler
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpich
  - python-gmsh>=4.13
  - bokeh>=3.8
  - cloudpickle
  - cryptography
  - dask>=2026.1
  - dask-jobqueue>=0.9
  - fsspec
  - imagecodecs
  - jinja2
  - meshio
  - numba
  - numpy>=2
  - pillow
  - psutil
  - pyyaml
  - rich
  - s3fs
  - scipy>=1.15
  - shapely>=2.1
  - threadpoolctl
  - tifffile>=2025.1
  - xarray>=2025.9
  - zarr>=3.1.3
  - pip:
      - pythoncdt>=2
