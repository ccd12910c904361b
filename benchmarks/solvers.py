"""The 3D solvers on the specimen at its own mesh size, each in a process of its own."""

import resource
from concurrent.futures import ProcessPoolExecutor

from common import header, mb, row, timed


def measure(kind):
    from mbmlmc_dask.fem.system import System
    from mbmlmc_dask.mesh.operations import extruded
    from mbmlmc_dask.models.material import Material

    material = Material(mb.load_case("specimen"))
    mesh = extruded(material.fine_mesh.plane, material.fine_mesh.z)
    system = System(material.case, mesh, solver=kind)
    moduli = material.phases[1 * mesh.inside]
    (_, first), (solution, later) = (timed(system.solve, mesh.points, moduli) for _ in range(2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    steps = system._modal.iterations if kind == "modal" else system._solver.ksp.its
    return solution.u.size, first, later, steps, peak, f"{solution.values[0]:.5f}"


def main():
    header(
        "solver",
        "dofs",
        "first sample, s",
        "later samples, s",
        "iterations",
        "peak memory, GB",
        "q3",
    )
    for kind in ("modal", "two-level", "mumps", "gamg"):
        with ProcessPoolExecutor(1) as pool:
            row(kind, *pool.submit(measure, kind).result())


if __name__ == "__main__":
    main()
