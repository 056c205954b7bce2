"""Thousands separators and decimal commas in a sweep's table."""

import pytest


@pytest.fixture
def table(tmp_path):
    def table(*rows, delimiter=";", column="options.temperature_k"):
        lines = [delimiter.join(f'"{cell}"' for cell in row) for row in [("Fe", "Ni", column), *rows]]
        (tmp_path / "a.csv").write_text("\n".join(lines), encoding="utf-8")
        structure = {"lattice": "fcc", "composition": "Fe"}
        return {"workflow": "probe", "structure": structure, "sweep": {"file": tmp_path / "a.csv"}}

    return table


@pytest.mark.parametrize(
    ("iron", "nickel", "typed", "kelvin"),
    [
        ("71.5", "28.5", "1,200", 1200),
        ("71,5", "28,5", "1,200", 1.2),
        ("71,5", "28,5", "1.200", 1200),
        ("71.5", "28.5", "1.200", 1.2),
        ("71,500", "28,500", "1.200", 1200),
        ("70", "30", "1,200.5", 1200.5),
        ("70", "30", "1.200,5", 1200.5),
        ("70", "30", "1\u00a0200,5", 1200.5),
        ("70", "30", "1'200", 1200),
        ("70", "30", "0,200", 0.2),
        ("70", "30", "1,2", 1.2),
        ("70", "30", "1,2E+03", 1200),
    ],
)
def test_the_table_shows_its_decimal_mark(load, table, iron, nickel, typed, kelvin):
    resolved = load(table((iron, nickel, typed)))
    assert resolved.options.temperature_k == kelvin
    assert resolved.input["sweep"]["rows"][0]["structure.composition"] in ("Fe71.5Ni28.5", "Fe70Ni30")


def test_a_lattice_constant_has_no_thousands(load, table):
    for typed in ("3,595", "3.595"):
        rows = load(table(("70", "30", typed), column="a_angstrom")).input["sweep"]["rows"]
        assert rows[0]["structure.a_angstrom"] == 3.595


@pytest.mark.parametrize("heading", ["Options.temperature k", "OPTIONS.TEMPERATURE_K"])
def test_a_heading_in_words_is_its_key(load, table, heading):
    assert load(table(("71.5", "28.5", "1,200"), column=heading)).options.temperature_k == 1200


def test_a_point_is_decimal_among_commas(load, table):
    assert load(table(("70", "30", "4.215"), delimiter=",")).options.temperature_k == 4.215


@pytest.mark.parametrize(
    "row", [("70", "30", "1,200"), ("70", "30", "1.200"), ("70.5", "29,5", "1,200"), ("1,200", "300", "77")]
)
def test_a_number_that_may_be_either_is_refused(refusal, table, row):
    message = refusal(table(row))
    assert "line 2" in message and "may be 1200 or 1.2" in message
