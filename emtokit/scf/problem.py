"""What stays fixed while a calculation iterates.

A potential is an array [atom, spin, r] in Ry, without the nucleus. A density has the same axes; with one
spin it is the total.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emtokit.calculation import Calculation
from emtokit.numerics.radial import LogMesh
from emtokit.protocols import Methods
from emtokit.scattering.geometry import Geometry, geometry_of, mean_radius
from emtokit.scattering.waves import Wells
from emtokit.scattering.zone import Map
from emtokit.scf.layout import Layout, make_layout
from emtokit.scf.superposition import superposed

MESH_STEP, MESH_POINTS = 0.02, 640


@dataclass(frozen=True)
class Problem:
    calculation: Calculation
    methods: Methods
    geometry: Geometry
    layout: Layout
    each: Map = map
    stiffening: float = 0.0
    """Ry per square Bohr magneton: each local moment m costs half this times m^2 beyond the spherical functional."""

    @classmethod
    def of(cls, calculation: Calculation, methods: Methods, each: Map = map) -> Problem:
        geometry = geometry_of(calculation.structure, calculation.lmax, methods.slope, calculation.kmesh)
        return cls(
            calculation, methods, geometry, make_layout(calculation, methods.disorder, geometry.kinds), each
        )

    @cached_property
    def unit(self) -> float:
        """The geometry's unit of length, w, in bohr."""
        return mean_radius(self.calculation.structure)

    @cached_property
    def mesh(self) -> LogMesh:
        """[atom, r], up to the potential sphere."""
        return LogMesh.ending_at(self.unit * self.geometry.radii[self.layout.kinds], MESH_STEP, MESH_POINTS)

    @cached_property
    def well_mesh(self) -> LogMesh:
        return LogMesh(self.layout.per_well(self.mesh.r), MESH_STEP)

    @cached_property
    def nuclear(self) -> np.ndarray:
        """[atom, 1, r]: the potential of the nucleus."""
        return (-2 * self.layout.charges[:, None] / self.mesh.r)[:, None]

    @cached_property
    def atomic_fields(self) -> np.ndarray:
        """[2, atom, r]: the density and the electrostatic potential of overlapping neutral atoms."""
        atoms = [(atom.kind, atom.element, atom.fraction) for atom in self.layout.atoms]
        return superposed(self.calculation.structure, self.geometry.kinds, atoms, self.mesh)

    @cached_property
    def presence(self) -> np.ndarray:
        """[atom]: how much density the surface of its site has, as a share of the most; small in a vacuum."""
        rims = np.maximum(self.layout.site_mean @ self.atomic_fields[0, :, -1], 1e-12)
        return (rims / rims.max())[self.layout.kinds]

    def integral(self, values: np.ndarray) -> np.ndarray:
        """Over each sphere, from [atom, spin, r] to [atom, spin]."""
        return (values @ self.mesh.volumes[..., None])[..., 0]

    def floors(self, potential: np.ndarray) -> np.ndarray:
        """[medium]: the muffin-tin zero, which is the mean potential on the surfaces of the spheres.

        A step at a surface costs accuracy in proportion to the density there, so a vacuum hardly counts.
        """
        areas = self.presence[:, None] * self.mesh.r[:, -1:] ** 2 * np.ones(self.layout.spins)
        return self.layout.medium_sum(areas * (potential + self.nuclear)[..., -1]) / self.layout.medium_sum(
            areas
        )

    def wells(self, potential: np.ndarray) -> Wells:
        layout = self.layout
        rv = (potential + self.nuclear).reshape(-1, MESH_POINTS) * self.well_mesh.r
        hard_radii = layout.per_well(self.unit * self.geometry.hard_radii[layout.kinds])
        return Wells(
            self.well_mesh, rv, self.floors(potential)[layout.well_media], hard_radii, self.calculation.lmax
        )
