"""What gmsh and PETSc need of the process. Import this before either."""

import os
import threading

# Neither is thread safe, and users may start workers with several threads.
LOCK = threading.RLock()

# PETSc's signal handler turns one write to a closed socket into the death of the worker. gmsh
# holds a PETSc of its own, so this comes before either starts.
os.environ["PETSC_OPTIONS"] = f"{os.environ.get('PETSC_OPTIONS', '')} -no_signal_handler".strip()
