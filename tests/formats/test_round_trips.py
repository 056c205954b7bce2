"""What emtokit writes, it reads."""

import pytest
from pytest import approx

from emtokit.inputs import resolve

NICKELINE = {"structure": {"lattice": "B81", "sublattices": ["Ni", "As"], "a_angstrom": 3.6}}
LAMMPS = """A data file

2 atoms
2 atom types
0 2.9 xlo xhi
0 2.9 ylo yhi
0 2.9 zlo zhi

{}

Atoms # atomic

1 1 0 0 0
2 2 1.45 1.45 1.45
"""
DUMP = """ITEM: TIMESTEP
0
ITEM: NUMBER OF ATOMS
1
ITEM: BOX BOUNDS pp pp pp
0 2.9
0 2.9
0 2.9
ITEM: ATOMS id {} x y z
1 {} 0 0 0
"""


@pytest.mark.parametrize(
    "name",
    ["a.lmp", "a.data", "a.vasp", "a.xsf", "a.cell", "a.json", "a.res", "a.xyz.gz", "a.xyz.bz2", "a.xyz.xz"],
)
def test_a_written_structure_reads_back(folder, registry, name):
    before = resolve(NICKELINE, registry)
    content = registry.get("writer", "ase").write(folder.path / name, before.structure).content
    after = folder.load(name, content)
    assert (after.summary["spacegroup"], after.structure.elements) == (194, ("As", "Ni"))
    assert after.structure.radius_bohr == approx(before.structure.radius_bohr, rel=1e-5)


def test_a_lammps_file_is_known_by_its_text_and_its_elements_by_their_masses(folder):
    resolved = folder.load("data.alloy", LAMMPS.format("Masses\n\n1 58.93\n2 26.98"))
    assert (resolved.summary["spacegroup"], resolved.structure.elements) == (221, ("Al", "Co"))
    assert folder.load("a.dump", DUMP.format("element", "Po")).structure.elements == ("Po",)


@pytest.mark.parametrize(
    "text", [LAMMPS.format(""), LAMMPS.format("Masses\n\n1 1\n2 1"), DUMP.format("type", 1)]
)
def test_the_types_of_lammps_are_not_taken_for_hydrogen(folder, text):
    assert "not known as elements" in folder.refusal("a.lmp", text)
