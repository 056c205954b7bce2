"""CIFs as databases hold them: with the operations of supercells, and with slips of hand editing."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from emtokit.errors import InputError
from emtokit_plugins.formats.cif_symmetry import operation
from emtokit_plugins.formats.common import Line

LINE = Line(Path("a.cif"), 1)
CLEAN = """data_cell
_chemical_formula_sum 'Fe Al'
_cell_length_a 2.91(1)
_cell_length_b 2.91
_cell_length_c 2.91
_symmetry_space_group_name_H-M 'P m -3 m'
_journal_year 1958
loop_
_atom_site_label
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
Fe1 0.0 0.0 0.0
Al1 0.5 0.5 0.5
"""
YEAR = "_journal_year 1958"


@pytest.mark.parametrize(
    ("triplet", "image"),
    [
        ("x,2x-y,-z", (0.1, -0.1, -0.7)),
        ("x-2*y+2/3, -Y, 1/2+Z", (0.1 - 0.6 + 2 / 3, -0.3, 1.2)),
        ("x+1/5,y+8/9,z-1/7", (0.3, 0.3 + 8 / 9, 0.7 - 1 / 7)),
        ("1/2x+3/2y,x/2-y/2,+z", (0.5, -0.1, 0.7)),
        ("x+0.3333,y+.2,z+0.6667", (0.1 + 1 / 3, 0.5, 0.7 + 2 / 3)),
    ],
)
def test_an_operation_does_its_arithmetic(triplet, image):
    assert operation(LINE, triplet) @ [0.1, 0.3, 0.7, 1] == approx(np.array([*image, 1]), abs=1e-12)


@pytest.mark.parametrize("triplet", ["x,y", "x,y,", "xy,y,z", "x+1/0,y,z", "x,y,z+", "x+1 2,y,z", "x2,y,z"])
def test_what_is_no_operation_is_refused(triplet):
    with pytest.raises(InputError, match="not a symmetry operation"):
        operation(LINE, triplet)


@pytest.mark.parametrize(
    ("right", "slip", "is_skipped"),
    [
        (YEAR, "_journal_name_full Acta Metall.", False),
        (YEAR, '_journal_name_full "Acta Metall.', False),
        (YEAR, "_journal_page_first 100\x01(R)\x02", False),
        (YEAR, 'journal_name_full "Acta Metall."', True),
        (YEAR, "_publ_section_title\n;\nOrder\n;\n.\n;\n_in iron\n;", True),
        (YEAR, 'loop_\n_publ_author_name\n"A. Author\n"B. Author"', True),
        (YEAR, "loop_\n_publ_author_name\n_publ_author_address\nsomebody", True),
        ("'Fe Al'", "Fe Al", False),
        ("'Fe Al'", "\u201cFe Al\u201d", False),
        ("'P m -3 m'", "P m -3 m  # CsCl type", False),
        ("2.91(1)", "2.91(1", False),
        ("2.91(1)", "2.91(l).", False),
        ("0.5 0.5 0.5", "0.5, 0.5, 0.5.", False),
    ],
)
def test_a_slip_that_leaves_no_doubt_changes_nothing(folder, right, slip, is_skipped):
    flawed = folder.load("a.cif", CLEAN.replace(right, slip))
    assert flawed.input == folder.load("b.cif", CLEAN).input
    assert ["skipped" in warning for warning in flawed.warnings] == [True] * is_skipped


@pytest.mark.parametrize(
    ("right", "slip", "line"),
    [
        (YEAR, "cell_angle_beta 100", 7),
        ("Al1 0.5", "_note half\nAl1 0.5", 15),
        ("Al1 0.5", '"Al1 0.5', 14),
        ("2.91(1)", "2.91 3.0", 3),
        ("2.91(1)", "2..91", 3),
        ("2.91(1)", "2,91", 3),
    ],
)
def test_a_flaw_in_the_crystal_is_refused_with_its_line(folder, right, slip, line):
    assert f"line {line}:" in folder.refusal("a.cif", CLEAN.replace(right, slip))
