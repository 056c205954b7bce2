import pytest

import emtokit


@pytest.mark.parametrize(
    "model",
    [{"hubbard_ev": {"Gd": 6}}, {"hubbard_ev": {"Gd": 6}, "term": "hubbard"}, {"open_core": {"Gd": 3}}],
)
def test_a_setting_for_an_element_applies_where_it_is(project, model):
    sweep = {"structure.composition": ["Y", "GdY"]}
    run = emtokit.run(project.alloy("Y", 3.7, model=model, sweep=sweep), jobs=1)
    key = next(iter(model))
    assert run.status == "done"
    assert [bool(emtokit.load(child).input["model"].get(key)) for child in run.children] == [False, True]


@pytest.mark.parametrize(
    ("amounts", "title", "formula"),
    [
        ({"Zn": [10, 20]}, "Zn (amount as given)", "Cu87.5Zn12.5"),
        ({"Cu": "balance", "Al": [5, 10], "unit": "wt%"}, "Al (amount as given)", "Al11.03Cu88.97"),
        ({"Cu": "balance", "Zn": [10, 20]}, "Zn (at. %)", None),
    ],
)
def test_only_a_percentage_is_shown_as_one(project, amounts, title, formula):
    sweep = {f"structure.composition.{element}": amount for element, amount in amounts.items()}
    run = emtokit.run(project.alloy("Cu70Zn30", sweep=sweep), jobs=1)
    assert (run.plot().axes[0].get_xlabel(), run.result["rows"][0].get("formula")) == (title, formula)
    assert not formula or formula in project.cli("show", run.id).stdout
