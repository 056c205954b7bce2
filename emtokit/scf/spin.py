"""Spin models: how the two spins of the electrons enter the scattering problem.

    model          wells an atom   media   counts   matrices
    Unpolarised    1               1       1        one spin, which stands for both
    Collinear      2               2       2        one spin
    Mirrored       2               1       1        one spin
    Spinor         2               1       2        both spins

A well is an atom's potential for one spin. A medium is one CPA problem. A count is a number of electrons that
the Green's function gives apart from the others, and its axis is called `channel`. All factors of two for the spin
come from here.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emtokit.scattering.dense import WholeZone
from emtokit.scattering.periodic import ZoneSum
from emtokit.scattering.scatterer import Basis
from emtokit.structure import Vector


@dataclass(frozen=True)
class SpinModel:
    """The defaults are those of a model in which each well is a scatterer of its own."""

    spins: ClassVar[int]
    media: ClassVar[int]
    channels: ClassVar[int]
    crystal: ClassVar[type[ZoneSum] | type[WholeZone]] = ZoneSum
    """The environment that its symmetry allows."""

    @property
    def polarised(self) -> bool:
        """Whether atoms can have moments."""
        return self.spins == 2

    @property
    def has_net_moment(self) -> bool:
        """Whether the cell can have a moment."""
        return self.channels == 2

    @property
    def well_degeneracy(self) -> float:
        """The electrons in one state of a well."""
        return 2 / self.spins

    @property
    def channel_degeneracy(self) -> float:
        """The electrons in one state of a channel."""
        return 2 / self.channels

    def basis(self, lmax: int) -> Basis:
        return Basis(lmax)

    def to_channels(self, by_spin: np.ndarray) -> np.ndarray:
        """From a quantity that adds, [spin, ...], to [channel, ...]."""
        return by_spin if self.channels == self.spins else by_spin.sum(axis=0, keepdims=True)

    def to_spins(self, by_channel: np.ndarray) -> np.ndarray:
        """The reverse, for a quantity of the whole cell. Spins that share a channel have equal parts of it."""
        copies = self.spins // self.channels
        return np.repeat(by_channel, copies, axis=0) / copies

    def with_images(self, by_spin: np.ndarray) -> np.ndarray:
        """From [spin, ...] of the atoms on a site to the site's mean, which includes their mirror images."""
        return by_spin

    def muffin_tin_zeros(self, potentials: np.ndarray) -> np.ndarray:
        """v0 [medium], from each spin's mean potential between the atoms, [spin]."""
        return potentials.reshape(-1, self.media).mean(axis=0)

    def join(self, by_well: np.ndarray) -> np.ndarray:
        """From diagonals [well, energy, L] to the scatterers' matrices [scatterer, energy, orbital, orbital']."""
        return by_well[..., None] * np.eye(by_well.shape[-1])

    def split(self, matrices: np.ndarray) -> np.ndarray:
        """From [scatterer, energy, orbital, orbital'] to the block of each well, [well, energy, L, L']."""
        return matrices

    def channel_counts(self, between: np.ndarray) -> np.ndarray:
        """From an environment's share of the count, [point, spin, spin'], to electrons [channel, energy]."""
        return self.channel_degeneracy * between.reshape(self.channels, -1)


@dataclass(frozen=True)
class Unpolarised(SpinModel):
    spins, media, channels = 1, 1, 1


@dataclass(frozen=True)
class Collinear(SpinModel):
    """The moments lie along one axis, so each spin scatters in a medium of its own."""

    spins, media, channels = 2, 2, 2
    common_zero: bool = False
    """Give both spins the mean muffin-tin zero, and so one slope matrix. All of the field then lies in the spheres."""

    def muffin_tin_zeros(self, potentials: np.ndarray) -> np.ndarray:
        return np.full(2, potentials.mean()) if self.common_zero else potentials


@dataclass(frozen=True)
class Mirrored(SpinModel):
    """Completely disordered local moments: each atom has a mirror image with the opposite moment.

    An electron then meets the majority and the minority well equally often, whatever its spin. So one medium,
    with both wells as its components, serves both spins.
    """

    spins, media, channels = 2, 1, 1

    def with_images(self, by_spin: np.ndarray) -> np.ndarray:
        return (by_spin + by_spin[::-1]) / 2


@dataclass(frozen=True)
class Spinor(SpinModel):
    """Each atom scatters both spins at once. Its wells are those of the spins along and against `axis`:

    a D = a D_up |up><up| + a D_down |down><down|

    One slope matrix serves both spins, so they have one muffin-tin zero.
    """

    spins, media, channels, crystal = 2, 1, 2, WholeZone
    axis: Vector = (0.0, 0.0, 1.0)

    @property
    def _projectors(self) -> np.ndarray:
        """[up or down, spin, spin']: (1 +- n.sigma) / 2."""
        x, y, z = np.array(self.axis) / np.linalg.norm(self.axis)
        along = np.array([[z, x - 1j * y], [x + 1j * y, -z]])
        return np.array([np.eye(2) + along, np.eye(2) - along]) / 2

    def basis(self, lmax: int) -> Basis:
        return Basis(lmax, spinor=True)

    def join(self, by_well: np.ndarray) -> np.ndarray:
        orbital = super().join(by_well)
        return np.kron(orbital[::2], self._projectors[0]) + np.kron(orbital[1::2], self._projectors[1])

    def split(self, matrices: np.ndarray) -> np.ndarray:
        atoms, energies, orbitals, _ = matrices.shape
        blocks = matrices.reshape(atoms, energies, orbitals // 2, 2, orbitals // 2, 2)
        wells = np.einsum("aelsmt,uts->auelm", blocks, self._projectors)
        return wells.reshape(-1, *wells.shape[2:])

    def channel_counts(self, between: np.ndarray) -> np.ndarray:
        return np.einsum("est,uts->ue", between, self._projectors)
