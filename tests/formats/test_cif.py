import gzip

import gemmi
import pytest
import spglib
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from emtokit.crystal.symmetry import call_spglib
from emtokit_plugins.formats.cif_groups import group_of_symbol


def cif(
    group,
    lengths,
    rows,
    angles=(90, 90, 90),
    columns="label type_symbol fract_x fract_y fract_z occupancy",
    more="",
):
    lines = ["data_test", f"_symmetry_space_group_name_H-M '{group}'"]
    lines += [f"_cell_length_{axis} {x}" for axis, x in zip("abc", lengths, strict=False)]
    lines += [f"_cell_angle_{name} {x}" for name, x in zip(("alpha", "beta", "gamma"), angles, strict=False)]
    return "\n".join([*lines, more, "loop_", *(f"_atom_site_{c}" for c in columns.split()), *rows, ""])


def compositions(resolved):
    return [site["composition"] for site in resolved.summary["sites"]]


def fcc(*rows, **keywords):
    return cif("F m -3 m", ["3.90(2)"] * 3, rows, **keywords)


LISTED = cif(
    "I m -3 m",
    [3.2] * 3,
    ["M Nb 0 0 0 0.7", "M Ti 0.5 0.5 0.5 0.3"],
    more="loop_\n_symmetry_equiv_pos_as_xyz\n'x, y, z'\nX+0.5,Y+1/2,1/2+Z",
)
BARE = "label fract_x fract_y fract_z"


@pytest.mark.parametrize(
    "text",
    [
        fcc("Pd1 Pd0+ 0 0 0 0.696(25)", "Ag1 Ag1+ 0. 0. 0. 0.304(25)"),
        fcc("Pd Pd 0 0 0 0.696", "Pd Ag 1/2 0.5 1.0 0.304"),
        fcc("M1 PD 0 0 0 0.348", "M1 ag 0 0 0 0.304", "M2 Pd2+ 0 0.5 0.5 0.348", "Au Au 0 0 0 0"),
        fcc("PD1 0 0 0 0.696", "AgA 0 0 0 0.304", columns=BARE + " occupancy"),
        fcc("Pd ? 0 0 0 0.69948", "Ag . 0 0 0 0.30552"),
        cif("Fm3m", [3.9], ["Pd Pd 0 0 0 0.696", "Ag Ag 0 0 0 0.304"], angles=()).replace("data_test", ""),
        fcc("Pd Pd 0 0 0 0.696", "Ag Ag 0 0 0 0.304").replace("_site_", "_site.").replace("_cell_", "_cell."),
        fcc("M1 '0.696Pd + 0.304Ag' 0 0 0 1"),
        fcc("M1 Pd0.696Ag0.304 0 0 0 1"),
        fcc(*(f"{e} {e} {x} {x} 0 {c}" for x in (0, 0.5, 1) for e, c in (("Pd", 0.696), ("Ag", 0.304)))),
        "```cif\n" + fcc("Pd Pd 0 0 0 0.696", "Ag Ag 0 0 0 0.304") + "```\n",
        "data_global\n_publ_author_name Müller\n" + fcc("Pd Pd 0 0 0 0.696", "Ag Ag 0 0 0 0.304"),
    ],
)
def test_one_alloy_in_many_spellings(folder, text):
    resolved = folder.load("a.cif", text)
    assert compositions(resolved) == [approx({"Pd": 0.696, "Ag": 0.304})]
    assert (resolved.summary["spacegroup"], resolved.summary["radius_bohr"]) == (
        225,
        approx(2.8801, abs=1e-4),
    )


def test_listed_operations_join_equivalent_coordinates(folder):
    for name, content in (
        ("alloy.txt", LISTED.encode("utf-16")),
        ("alloy.cif.gz", gzip.compress(LISTED.encode())),
    ):
        resolved = folder.load(name, content)
        assert (resolved.summary["spacegroup"], compositions(resolved)) == (229, [{"Nb": 0.7, "Ti": 0.3}])


def test_a_partial_list_of_operations_is_completed_from_the_name(folder):
    text = fcc("Pd Pd 0 0 0 1", more="loop_\n_symmetry_equiv_pos_as_xyz\nx,y,z\n-x,-y,-z\nx-1/2,y+1/2,z")
    assert folder.load("a.cif", text).summary["spacegroup"] == 225


def test_a_partly_filled_site_gets_vacancies_and_a_warning(folder):
    resolved = folder.load("a.cif", cif("F m -3 m", [4.33] * 3, ["Ti1 Ti 0 0 0 1", "C1 C .5 .5 .5 0.85"]))
    assert {"C": 0.85, "Va": 0.15} in compositions(resolved)
    assert "C1" in resolved.warnings[0] and "0.85" in resolved.warnings[0]


def test_the_formula_settles_a_misleading_label(folder):
    text = cif(
        "F m -3 m",
        [4.33] * 3,
        ["Ti1 0 0 0", "CA .5 .5 .5"],
        columns=BARE,
        more="_chemical_formula_sum 'C Ti'",
    )
    assert folder.load("a.cif", text).structure.elements == ("C", "Ti")


@pytest.mark.parametrize(
    ("labels", "formula", "elements"),
    [
        (("Ti1", "Cr1", "C1"), "C Ti", ("C", "Cr", "Ti")),
        (("TI1", "CO1", "C1"), "C Ti", ("C", "Co", "Ti")),
        (("Ti1", "NbA", "N1"), "N Ti", ("N", "Nb", "Ti")),
    ],
)
def test_a_stale_formula_shortens_no_symbol(folder, labels, formula, elements):
    rows = [
        f"{label} {row}" for label, row in zip(labels, ("0 0 0 .9", "0 0 0 .1", ".5 .5 .5 1"), strict=True)
    ]
    text = fcc(*rows, columns=BARE + " occupancy", more=f"_chemical_formula_sum '{formula}'")
    resolved = folder.load("a.cif", text)
    assert resolved.structure.elements == elements and "the formula is" in resolved.warnings[-1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (fcc("Pd1 Pd 0 0 0 1", more="_chemical_formula_sum 'H0.02 Pd'"), "no site holds H"),
        (fcc("Pd Pd 0 0 0 .6", "Ag Ag 0 0 0 .4", more="_chemical_formula_sum 'AG PD'"), "Pd2.4 Ag1.6"),
        (
            cif("P 1", [2.8] * 3, ["Pd Pd 0 0 0 1"], more="_chemical_formula_sum Pd _cell_formula_units_Z 4"),
            "Z = 4",
        ),
        (fcc("Pd 0 0 0 8", columns=BARE + " symmetry_multiplicity"), "multiplicity 8"),
        (fcc("Ag1 Pd 0 0 0 1"), "the type is used"),
        (fcc("Pd Pd 0 0 0 1", more="_space_group_IT_number 229"), "number 229"),
        (
            cif("?", [2.4, 2.5, 2.6], ["Pd Pd 0 0 0 1"], more="_space_group_IT_number 47").replace(
                "'?'", "?"
            ),
            "axis",
        ),
        (fcc("Pd Pd 0 0 0 1", "H1 H .5 0 0 .25", "H2 H 0 .5 0 .25"), "counted once"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_file_that_disagrees_with_itself_draws_a_warning(folder, text, words):
    assert words in folder.load("a.cif", text).warnings[0]


def test_a_file_that_agrees_with_itself_draws_none(folder):
    more = "_chemical_formula_structural '(Pd0.5 Ag0.5)2 D' _cell_formula_units_Z 2"
    rows = ["Pd1 0 0 0 .5 4", "Ag1 0 0 0 .5 48", "D1 .5 .5 .5 .5 4", "Vac .5 .5 .5 .5 4"]
    text = fcc(*rows, columns=BARE + " occupancy symmetry_multiplicity", more=more)
    assert folder.load("a.cif", text).warnings == ()


def test_every_full_symbol_gives_its_own_setting():
    """spglib tabulates the full symbols of all 530 settings. The symbol alone does not fix the origin."""
    settings = {}
    for hall in range(1, 531):
        kind = call_spglib(spglib.get_spacegroup_type, hall)
        settings.setdefault(kind.international_full, []).append(gemmi.symops_from_hall(kind.hall_symbol))
    wrong = [
        symbol
        for symbol, operations in settings.items()
        for typed in (symbol, symbol.replace(" ", "").replace("_", ""))
        if not (group := group_of_symbol(typed)) or group.operations() not in operations
    ]
    assert wrong == []


def test_cementite_on_other_axes(folder):
    rows = ["Fe1 .852 .036 .25", "Fe2 .328 .186 .063", "C1 .45 .89 .25"]
    text = cif("P 21/b 21/n 21/m", [4.523, 5.09, 6.748], rows, columns=BARE, more="_space_group_IT_number 62")
    sites = compositions(folder.load("a.cif", text))
    assert (sites.count({"Fe": 1}), sites.count({"C": 1})) == (12, 4)


@pytest.mark.parametrize("name", ["R -3 m", "R-3m:H", "R -3 m R"])
def test_both_rhombohedral_settings_are_told_by_the_cell(folder, name):
    hexagonal = cif(name, [4.3084, 4.3084, 11.274], ["Sb 0 0 0.2335"], (90, 90, 120), BARE)
    rhombohedral = cif(name, [4.50666] * 3, ["Sb 0.2335 0.2335 0.2335"], [57.110] * 3, BARE)
    first, second = (folder.load("a.cif", text).summary for text in (hexagonal, rhombohedral))
    assert [(s["spacegroup"], len(s["sites"])) for s in (first, second)] == [(166, 2)] * 2
    assert first["radius_bohr"] == approx(second["radius_bohr"], abs=2e-4)


@pytest.mark.parametrize("x", [0, 0.125])
def test_either_origin_of_diamond(folder, x):
    summary = folder.load("a.cif", cif("F d -3 m", [5.43] * 3, [f"Si {x} {x} {x}"], columns=BARE)).summary
    assert (summary["spacegroup"], len(summary["sites"])) == (227, 2)


def test_an_origin_is_not_guessed_when_both_fit(folder):
    rows = ["Mg .125 .125 .125", "Cu .5 .5 .5"]
    assert "two origins" in folder.refusal("a.cif", cif("F d -3 m", [7.03] * 3, rows, columns=BARE))
    for name, more in (
        ("F d -3 m :2", ""),
        ("F d -3 m Z", ""),
        ("F d -3 m", "_chemical_formula_sum 'Cu2 Mg'"),
    ):
        resolved = folder.load("a.cif", cif(name, [7.03] * 3, rows, columns=BARE, more=more))
        assert compositions(resolved).count({"Cu": 1}) == 4


@pytest.mark.parametrize(
    ("group", "rows"),
    [
        ("P 63/m m c", ["Zr 0.333 0.667 0.25"]),
        ("P 63/m m c", ["Zr 0.33 0.67 0.25"]),
        ("P 1", ["Zr 0.333 0.667 0.25", "Zr 0.667 0.333 0.75"]),
        ("P 1", ["Zr 0.456 0.790 0.25", "Zr 0.790 0.456 0.75"]),
    ],
)
def test_rounded_coordinates_keep_the_symmetry(folder, group, rows):
    summary = folder.load("a.cif", cif(group, [3.232, 3.232, 5.147], rows, (90, 90, 120), BARE)).summary
    assert (summary["spacegroup"], len(summary["sites"])) == (194, 2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (fcc("Pd1 Pd 0 0 0 0.7", "Ag1 Ag .5 .5 0 0.32"), ["line 17", "Pd1/Ag1", "1.02"]),
        (fcc("Pd1 Pd 0 0 0 1", "Ag1 Ag nan 0 0 1"), ["line 18", "nan"]),
        (fcc("Pd1 Pd 0 0 0 -0.5"), ["line 17", "occupancy"]),
        (fcc("M1 ? 0 0 0 1"), ["line 17", "M1"]),
        (fcc("Fe/Ni ? 0 0 0 1"), ["line 17", "two elements"]),
        (fcc("Fe1/Ni1 ? 0 0 0 1"), ["line 17", "two elements"]),
        (fcc("Cf1 ? 0 0 0 1", more="_chemical_formula_sum C"), ["line 17", "Cf lies beyond"]),
        (fcc("X BK 0 0 0 1", more="_chemical_formula_sum Bk"), ["line 17", "Bk lies beyond"]),
        (
            cif("P q r s", [3, 4, 5], ["Pd Pd 0 0 0 1"], more="_space_group_IT_number 62"),
            ["line 2", "P q r s"],
        ),
        (fcc("Pd1 Pd 0 0 0"), ["line 1", "not valid CIF"]),
        (fcc("Pd1 Pd 0 0 0 1", angles=(120, 120, 120)), ["line 3", "singular"]),
        (cif("F m -3 m", [3, 3, 4], ["Pd Pd 0 0 0 1"]), ["line 2", "does not fit"]),
        (cif("Q 9", [3] * 3, ["Pd Pd 0 0 0 1"]), ["line 2", "Q 9"]),
        (cif("P 1", [3] * 3, ["Pd Pd 0 0 0 1", "Ag Ag 0.05 0 0 1"]), ["line 18", "coincide"]),
        (LISTED.replace("X+0.5", "Q+0.5"), ["line 12", "operation"]),
        (LISTED + "\0[0m", ["binary"]),
        ("data_x\n_cell_length_a 3\n", ["no atoms"]),
    ],
)
def test_a_bad_file_is_refused_with_its_line(folder, text, words):
    message = folder.refusal("bad.cif", text)
    assert all(word in message for word in ["bad.cif", *words]), message


def test_a_toml_input_takes_in_its_structure_files(folder):
    folder.write("cells/a.cif", LISTED)
    folder.write("cells/b.cif", fcc("Pd Pd 0 0 0 1"))
    one = folder.load("in.toml", "[structure]\nfile = 'cells\\a.cif'\nradius_bohr = 3\n")
    assert "file" not in one.input["structure"] and one.structure.radius_bohr == approx(3)
    both = folder.load("in.toml", "[sweep]\n'structure.file' = ['cells/a.cif', 'cells/b.cif']\n")
    assert [point.values for point in both.sweep] == [{"label": "cells/a.cif"}, {"label": "cells/b.cif"}]
    assert both.sweep[1].sections["structure"]["sites"][0]["composition"] == {"Pd": 1}


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.data(), st.sampled_from([LISTED, cif("R -3 m", [4.5] * 3, ["Sb .23 .23 .23"], [57] * 3, BARE)]))
def test_damage(shared_folder, damage, data, text):
    shared_folder.check_damaged("a.cif", damage(data, text))


def cubic(symbol, a, *rows):
    head = f"data_x\n_symmetry_space_group_name_H-M '{symbol}'\n_cell_length_a {a}\nloop_\n_atom_site_label\n"
    return head + "".join(f"_atom_site_fract_{axis}\n" for axis in "xyz") + "\n".join(rows)


@pytest.mark.parametrize(("label", "element"), [("NH4", "N"), ("HS1", "H"), ("Og1", "O"), ("NO1", "N")])
def test_a_label_is_not_taken_for_an_element_that_no_crystal_holds(folder, label, element):
    resolved = folder.load("a.cif", cubic("Fm-3m", 4.2, "Ni 0 0 0", f"{label} .5 .5 .5"))
    assert set(resolved.structure.elements) == {"Ni", element} and label in resolved.warnings[0]


@pytest.mark.parametrize("symbol", ["Fd-3m O2", "F 41/d -3 2/m (origin choice 2)", "Fd-3m, origin 2"])
def test_an_origin_in_words(folder, symbol):
    resolved = folder.load("a.cif", cubic(symbol, 7.03, "Mg .125 .125 .125", "Cu .5 .5 .5"))
    elements = sorted(site.composition[0][0] for site in resolved.structure.sites)
    assert (elements, resolved.warnings) == (["Cu"] * 4 + ["Mg"] * 2, ())
