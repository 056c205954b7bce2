import math

import numpy as np
import pytest
from pytest import approx

from emtokit.crystal.symmetry import find_symmetry
from emtokit.units import J_M2_PER_RY_BOHR2
from emtokit_plugins.workflows.defects import stacking_fault

FCC = {"lattice": "fcc", "composition": "Cu", "a_bohr": 5 * math.sqrt(2)}
PER_AREA = 1e3 * J_M2_PER_RY_BOHR2 / (25 * math.sqrt(3) / 2)
J1, J2 = -1e-3, 2e-4


def spins(calculation):
    """The sign of the shift from each layer to the next, read from the positions."""
    structure = calculation.structure
    places = np.vstack([structure.positions, structure.positions[0] + [0, 0, 1]]) @ structure.cell
    thirds = 3 * np.linalg.solve(structure.cell[:2, :2].T, np.diff(places, axis=0)[:, :2].T)[0]
    return np.sin(2 * np.pi / 3 * thirds) / math.sin(2 * np.pi / 3)


def axial(calculation):
    s = spins(calculation)
    return float(np.mean(J1 * s * np.roll(s, 1) + J2 * s * np.roll(s, 2)))


def test_the_stackings_have_their_space_groups(job):
    fcc = job(None, "stacking-fault", FCC, {}).calculation.structure
    cells = [stacking_fault.stacked(fcc, shifts) for shifts in stacking_fault.STACKINGS.values()]
    found = [find_symmetry(cell) for cell in cells]
    assert [(s.spacegroup, len(s.representatives)) for s in found] == [(225, 1), (194, 1), (194, 2)]
    assert [cell.radius_bohr for cell in cells] == approx([fcc.radius_bohr] * 3)


@pytest.mark.parametrize("layers", [6, 7, 8])
def test_periodic_stackings_and_tilted_cells_give_the_same_faults(job, layers):
    result = job(axial, "stacking-fault", FCC, {"curve": "twin", "layers": layers, "steps": 2}).run()
    intrinsic, extrinsic = (-4 * J1 - 4 * J2) * PER_AREA, (-4 * J1 - 8 * J2) * PER_AREA
    assert result["stacking_fault_energy_mj_m2"] == approx(intrinsic)
    assert result["extrinsic_fault_energy_mj_m2"] == approx(extrinsic)
    assert result["twin_energy_mj_m2"] == approx(extrinsic / 2)
    assert [point["energy_mj_m2"] for point in result["curve"][::2]] == approx([0, intrinsic, extrinsic])


def test_a_supercell_that_contradicts_the_axial_model_is_reported(job):
    def energy(calculation):
        return axial(calculation) * (2 if len(calculation.structure.sites) == 6 else 1)

    run = job(energy, "stacking-fault", FCC, {"curve": "slip"})
    run.run()
    assert "denser numerics.kmesh" in run.warnings[0]


def test_the_barrier_is_the_bridge_site(job, bonds):
    """Half way, two of an atom's three bonds across the plane are squeezed, and two more are stretched."""
    model = bonds({("Cu", "Cu"): 0.02}, reach=1.3)
    model.stiffness = 5.0
    lengths = 5 * np.sqrt(2 / 3 + np.array([1 / 4, 3 / 4]))
    decay = np.exp(-5.0 * (lengths - 5))
    exact = 0.02 * (2 * (decay**2 - 2 * decay).sum() + 3) * PER_AREA
    result = job(model, "stacking-fault", FCC, {"curve": "twin", "relax_planes": False}).run()
    assert result["unstable_fault_energy_mj_m2"] == approx(exact, rel=1e-3)
    assert result["unstable_twinning_energy_mj_m2"] == approx(exact, rel=1e-3)


def test_each_stacking_takes_the_lower_of_its_spin_states(job):
    """Low spin costs energy in fcc and dhcp, and gains it in hcp."""

    def moment(calculation, element):
        return 1.5 * (dict(calculation.moments_mub)[element] > 1)

    def energy(calculation):
        low_spin = {1: 2e-3, 2: -1e-3, 4: 1e-3}[len(calculation.structure.sites)]
        return axial(calculation) + low_spin * (not moment(calculation, "Fe"))

    iron, options = FCC | {"composition": "Fe"}, {"temperature_k": 300}
    run = job(energy, "stacking-fault", iron, options, {"magnetism": "dlm"}, moment=moment)
    result, last = run.run(), run.calculated[-1]
    assert result["stacking_fault_energy_mj_m2"] == approx((-4 * J1 - 4 * J2 - 1e-3) * PER_AREA)
    assert [row["moments_mub"]["Fe"] for row in result["stackings"]] == [1.5, 0, 1.5]
    assert (last.electronic_temperature_k, last.magnetic_temperature_k) == (300, 300)


def test_only_a_crystal_without_a_size_expands(job, bonds):
    model, unsized = bonds({("Cu", "Cu"): 0.04}), {"lattice": "fcc", "composition": "Cu"}
    cold, warm, held = (
        job(model, "stacking-fault", structure, {"temperature_k": t}).run()["radius_bohr"]
        for structure, t in ((unsized, 0), (unsized, 600), (FCC, 600))
    )
    assert held == approx(cold, rel=1e-4)
    assert warm > 1.003 * cold


def test_a_ferromagnet_is_told_that_it_has_no_magnetic_entropy(job):
    run = job(axial, "stacking-fault", FCC | {"composition": "Ni"}, {"temperature_k": 300})
    run.run()
    assert "'dlm'" in run.warnings[0]


def test_other_lattices_are_refused(refused):
    refused("fcc crystals", "stacking-fault", {"lattice": "bcc", "composition": "Fe"}, {})
    refused("fcc crystals", "stacking-fault", {"lattice": "B1", "sublattices": ["Ti", "N"]}, {})
