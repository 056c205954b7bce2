"""No setting is lost: to a sweep, or to the reduction of a cell."""

import pytest
from ase.build import bulk
from pytest import approx

from emtokit.inputs import to_calculation

RADII = {"structure.radius_bohr": [2.6, 2.7]}
STEELS = {"structure.composition": {"Fe": "bal", "Cr": [10, 20]}}


@pytest.fixture
def at_each_point(load):
    def at_each_point(source, key, **overrides):
        if isinstance(source, dict) and "sweep" not in source:
            source = {"structure": "fcc:Cu", "model": {"core": "frozen"}, "sweep": source}
        resolved, (section, name) = load(source, **overrides), key.split(".")
        points = [load(point.sections) for point in resolved.sweep] if resolved.sweep else [resolved]
        return [point.input[section][name] for point in points]

    return at_each_point


@pytest.mark.parametrize(
    ("sweep", "count"),
    [
        ({"rows": [{"structure.composition": e, "Model.XC": "pbe"} for e in ("Al", "Cu")]}, 2),
        ({"rows": [{"model": {"xc": "pbe"}, "structure": {"composition": e}} for e in ("Al", "Cu")]}, 2),
        ({"rows": [{"model.xc": "pbe"}, {"model.xc": "am05"}], **RADII}, 2),
        ({"rows": [{"model.xc": xc, "numerics.lmax": 2} for xc in ("pbe", "am05")]}, 1),
        ({"model": {"xc": ["pbe", "am05"]}}, 1),
    ],
)
def test_a_functional_wins_over_axes_and_rows(at_each_point, sweep, count):
    assert at_each_point(sweep, "model.xc", model__xc="lda") == ["lda"] * count
    assert set(at_each_point(sweep, "model.core")) == {"frozen"}


@pytest.mark.parametrize(
    "sweep", [RADII, {"rows": [{"structure.a_bohr": 7}, {"structure.radius_bohr": 2.6}]}]
)
def test_a_size_wins_over_every_other_size(at_each_point, sweep):
    assert at_each_point(sweep, "structure.radius_bohr", structure__a_angstrom=3.6) == [
        approx(2.6586, abs=1e-4)
    ]
    axis = {"sweep.structure.a_angstrom": [3.6]}
    assert at_each_point(sweep, "structure.radius_bohr", **axis) == [approx(2.6586, abs=1e-4)]


def test_two_swept_sizes_are_refused(refusal):
    assert "together" in refusal({"structure": "fcc:Cu", "sweep": {**RADII, "structure.a_angstrom": [3.6]}})


@pytest.mark.parametrize(
    ("sweep", "overrides", "percent"),
    [
        (STEELS, {"composition__Cr": 18}, [{"Fe": 82, "Cr": 18}]),
        (STEELS, {"composition__Ni": 5}, [{"Fe": 85, "Cr": 10, "Ni": 5}, {"Fe": 75, "Cr": 20, "Ni": 5}]),
        (STEELS, {"composition": "CuZn"}, [{"Cu": 50, "Zn": 50}]),
        (STEELS, {"composition": "Ni bal"}, [{"Ni": 90, "Cr": 10}, {"Ni": 80, "Cr": 20}]),
        (STEELS, {"sublattices": ["Al"]}, [{"Al": 100}]),
        ({"rows": [{"structure": {"a_bohr": 7}}]}, {"composition__Al": 1}, [{"Cu": 50, "Al": 50}]),
        ({"structure.composition.Al": [0, 1]}, {"composition": "Ni"}, [{"Ni": 100}, {"Ni": 50, "Al": 50}]),
        ({"structure.composition": ["Cu", "Ni3"]}, {"composition__Al": 1},
         [{"Cu": 50, "Al": 50}, {"Ni": 75, "Al": 25}]),
    ],
)  # fmt: skip
def test_a_composition_or_an_amount_holds_at_every_point(at_each_point, sweep, overrides, percent):
    found = at_each_point(
        sweep, "structure.composition", **{f"structure__{k}": v for k, v in overrides.items()}
    )
    assert found == [approx({element: amount / 100 for element, amount in each.items()}) for each in percent]


def test_the_columns_of_a_table_yield_and_its_labels_stay(load, at_each_point, tmp_path):
    (tmp_path / "a.csv").write_text("name,formula,xc,a_angstrom\nred,Cu,pbe,3.6\nwhite,Ni,pbe,3.5\n")
    source = {"structure": {"lattice": "fcc"}, "sweep": {"file": str(tmp_path / "a.csv")}}
    assert at_each_point(source, "structure.radius_bohr", structure__radius_bohr=2.7) == [2.7, 2.7]
    resolved = load(source, model__xc="lda", label="metals")
    assert [point.values["label"] for point in resolved.sweep] == ["red", "white"]
    assert "model.xc is set" in resolved.warnings[0]


@pytest.fixture
def column(tmp_path):
    """Four cubes of aluminium. A step of 1/12a takes 12 sqrt(3) = 20.8 divisions of the primitive cell."""
    bulk("Al", a=4.05, cubic=True).repeat((1, 1, 4)).write(tmp_path / "POSCAR")
    return str(tmp_path / "POSCAR")


def test_a_mesh_follows_the_cell_of_a_file(load, column):
    mesh = {"kmesh": [12, 12, 3]}
    for resolved in (load(column, numerics=mesh), load({"structure": {"file": column}, "numerics": mesh})):
        assert resolved.input["numerics"]["kmesh"] == load(resolved.input).kmesh == [21, 21, 21]
    assert load(column, numerics__kmesh=12).kmesh == [12, 12, 12]


def test_a_swept_mesh_follows_the_cell_of_each_file(at_each_point, column, tmp_path):
    bulk("Al", a=4.05).write(small := str(tmp_path / "small.vasp"))
    carried, typed, files = [21, 21, 21], [12, 12, 3], {"structure.file": [column, small]}
    for source, meshes in (
        ({"structure": column, "sweep": {"numerics.kmesh": [typed, 8]}}, [carried, [8, 8, 8]]),
        ({"structure": column, "sweep": {"rows": [{"numerics.kmesh": typed}]}}, [carried]),
        ({"structure": column, "numerics": {"kmesh": typed}, "sweep": files}, [carried, typed]),
        ({"sweep": {**files, "numerics.kmesh": [typed]}}, [carried, typed]),
    ):
        assert at_each_point(source, "numerics.kmesh") == meshes
    nickel = at_each_point({"sweep": files}, "structure.sites", structure__sites__0__composition="Ni")
    assert [site["composition"] for (site,) in nickel] == [{"Ni": 1}] * 2
    assert len(at_each_point({"sweep": files}, "numerics.kmesh", structure__file=small)) == 1


def test_the_mesh_of_a_reduced_lattice_is_carried_once(load):
    first = load("D019:Ti,Ti", numerics__kmesh=[4, 4, 5])
    again = load(first.input)
    assert again.input == first.input
    assert sorted(to_calculation(again).kmesh) == [5, 10, 10]  # the step along c is the finest


def test_an_unquoted_lattice_in_a_row_keeps_the_composition(load):
    rows = [{"structure": {"lattice": "bcc"}}]
    resolved = load({"structure": {"lattice": "fcc", "composition": "Fe"}, "sweep": {"rows": rows}})
    assert resolved.summary["spacegroup"] == 229
