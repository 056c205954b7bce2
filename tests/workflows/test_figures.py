"""Figures as the command line draws them: their units, legends and titles."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import emtokit
from emtokit.cli.view import plots
from emtokit.errors import InputError
from emtokit.registry import Registry

EV = 13.605693
REGISTRY = Registry.installed()
PATH = {"distances_per_bohr": [0.0, 1.0], "labels": [{"label": "X", "distance_per_bohr": d} for d in (0, 1)]}
BONDS = {"shells": [{"distance_bohr": 5}], "magnons": PATH | {"energies_mev": [[0.0], [9.0]]}}
RESULTS = {
    "bain": {
        "radius_bohr": 2.7,
        "points": [{"c_over_a": x, "energy_ry": x, "local_moment_mub": 0} for x in (1, 1.4)],
    },
    "formation": {"formation_energy_ry": 0.01},
    "screening": {"screening_alpha": 0.7, "points": [{"screening_alpha": 0.6, "energy_difference_mry": 2}]},
    "exchange": BONDS | {"pairs": [{"shell": 0, "elements": ["Fe", "Fe"], "j_mry": 1}]},
    "gpm": BONDS
    | {
        "pairs": [{"shell": 0, "elements": ["Cu", "Zn"], "v_mry": 1}],
        "waves": PATH | {"temperatures_k": [0.0, 9.0]},
    },
}


@pytest.fixture
def recorded(project):
    run = emtokit.run(project.alloy(), jobs=1)
    return lambda workflow, result: replace(run, workflow=workflow, result=result)


def both_units(record, *quantities):
    return [plots.figure_of([record], REGISTRY, quantities, units=units).axes for units in ("ry", "ev")]


def heights(axes):
    return np.concatenate([np.asarray(line.get_ydata(), float) for line in axes.lines])


@pytest.mark.parametrize("workflow", [*RESULTS, "eos"])
def test_energies_are_converted_with_their_label(project, recorded, workflow):
    if workflow == "eos":
        record = emtokit.run(project.alloy(workflow="eos"), jobs=1)
    else:
        record = recorded(workflow, RESULTS[workflow])
    (ry, *_), (ev, *_) = both_units(record)
    assert "mRy" in ry.get_ylabel() and ev.get_ylabel() == ry.get_ylabel().replace("mRy", "meV")
    assert heights(ev).max() == approx(EV * heights(ry).max())


def test_a_density_of_states_holds_the_same_states_in_both_units(recorded):
    result = {"energies_ry": [-1, 0, 1], "spin_dos_per_ry": [[0, 3, 0]], "projections": []}
    _, (axes,) = both_units(recorded("dos", result))
    energies, states = axes.lines[-1].get_data()
    assert (energies[-1], np.trapezoid(states, energies)) == approx((EV, 3))
    assert "(eV)" in axes.get_xlabel() and "per eV" in axes.get_ylabel()


def test_bands_have_one_scale_for_all_runs(recorded):
    record = recorded("bands", PATH | {"energies_ry": [0, 1], "spectral_function_per_ry": [[[8, 8], [8, 8]]]})
    fainter = replace(record, result=record.result | {"spectral_function_per_ry": [[[0, 2], [2, 2]]]})
    axes, scale = plots.figure_of([record, fainter], REGISTRY, units="ev").axes
    assert axes.get_ylim() == approx((0, EV)) and scale.get_ylim() == approx((0, 8 / EV))
    assert [image.get_array()[..., 3].max() for image in axes.images] == approx([1, 0.25**0.8])


def test_a_sweep_converts_its_results_and_names_its_alloy(project):
    record = emtokit.run(project.alloy("Cu3Zn", sweep={"structure.radius_bohr": [2.6, 2.7]}), jobs=1)
    (ry,), (ev,) = both_units(record, "energy_ry")
    assert ev.get_ylabel() == "energy (eV)" and heights(ev) == approx(EV * heights(ry))
    assert ev.figure.get_suptitle() == f"{record.id}: scf of fcc Cu75Zn25"


@pytest.mark.parametrize(
    "compositions", [["Cu", "Cu9Zn", "Cu9Al"], {"Cu": "balance", "Zn": [0, 10], "Al": [0, 5]}]
)
def test_a_title_has_the_elements_that_the_first_point_lacks(project, compositions):
    record = emtokit.run(project.alloy(sweep={"structure.composition": compositions}), jobs=1)
    title = plots.figure_of([record], REGISTRY).get_suptitle()
    assert title.endswith(("fcc Cu-Zn-Al", "fcc Cu-Al-Zn"))


def test_a_plot_without_units_keeps_its_own_and_says_so(recorded, caplog):
    def plot(result, figure, label):
        figure.gca().plot([result["energy_ry"]], label=label)
        figure.gca().set_ylabel("energy (Ry)")

    theirs = SimpleNamespace(get=lambda kind, name: SimpleNamespace(name=name, plot=plot))
    (axes,) = plots.figure_of([recorded("theirs", {"energy_ry": 2})], theirs, units="ev").axes
    assert (axes.get_ylabel(), list(heights(axes))) == ("energy (Ry)", [2])
    assert "no choice of units" in caplog.text


def test_a_workflow_may_have_no_plot(recorded):
    theirs = SimpleNamespace(get=lambda kind, name: SimpleNamespace(name=name))
    with pytest.raises(InputError, match="theirs has no plot"):
        plots.figure_of([recorded("theirs", {"energy_ry": 2})], theirs)


@pytest.mark.parametrize("workflow", ["formation", "exchange"], ids=["one panel", "two panels"])
@pytest.mark.parametrize("runs", [1, 25])
def test_legends_are_whole_and_cover_no_panel(recorded, workflow, runs):
    figure = plots.figure_of(
        [replace(recorded(workflow, RESULTS[workflow]), label="W" * 60)] * runs, REGISTRY
    )
    figure.draw_without_rendering()
    for box in (axes.get_legend().get_window_extent() for axes in figure.axes):
        assert figure.bbox.padded(1).count_contains(box.corners()) == 4
        assert not box.count_overlaps([axes.bbox for axes in figure.axes])
    assert all(axes.bbox.size.min() > 2.5 * figure.dpi for axes in figure.axes)
