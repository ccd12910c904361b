"""Writes lug.step, a plane face, and lug-solid.step, the same 8 mm thick, to this folder."""

from pathlib import Path

import gmsh

folder = Path(__file__).parent
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ

# A root 32 mm wide tapers to an eye with a radius of 10 mm round (40, 0).
corners = [occ.addPoint(x, y, 0) for x, y in [(40, 10), (0, 16), (0, -16), (40, -10)]]
sides = [occ.addLine(corners[k], corners[k + 1]) for k in range(3)]
eye = occ.addCircleArc(corners[3], occ.addPoint(50, 0, 0), corners[0], center=False)
bore = occ.addCircle(40, 0, 0, 5)
face = occ.addPlaneSurface([occ.addCurveLoop([*sides, eye]), occ.addCurveLoop([bore])])
occ.synchronize()
gmsh.write(str(folder / "lug.step"))

occ.extrude([(2, face)], 0, 0, 8)
occ.synchronize()
gmsh.write(str(folder / "lug-solid.step"))
gmsh.finalize()
