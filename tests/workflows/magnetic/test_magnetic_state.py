"""The ranking of states whose energies and moments are set by hand, and one real run."""

import pytest
from pytest import approx

import emtokit

IRON = {"lattice": "fcc", "composition": "Fe", "a_angstrom": 3.56}


def ranked(job, section, lowest, model=None, keeps_order=True):
    """Moments stay as they start, or all end parallel. Cells of `lowest` sites lie 1 mRy below the rest."""
    running = job(lambda c: -1e-3 * (c.structure.site_count == lowest), "magnetic-state", section, {}, model)
    plain = running._values

    def values(c):
        found = plain(c)
        for each in found["components"]:
            start = dict(c.moments_mub + c.structure.sites[each["site"]].moments_mub).get(each["element"], 0)
            each["moment_mub"] = start if keeps_order else 2.0 * bool(start)
        return found

    running._values = values
    return running.run()


@pytest.mark.parametrize("model", [{}, {"magnetism": "afm", "wavevector": "L"}])
def test_the_keys_of_the_ground_state_start_it_again(job, model):
    result = ranked(job, IRON, 2, model)
    assert result["ground_state"] == "afm-X"
    assert {s["name"] for s in result["states"]} == {"none", "fm", "fm-low-spin", "afm-X", "afm-L", "dlm"}
    again, named = (
        job(None, "scf", IRON, {}, keys).calculation.structure
        for keys in (result["ground_state_model"], {"magnetism": "afm"})
    )
    assert again == named


def test_an_antiferromagnet_that_ends_parallel_is_the_ferromagnet(job):
    result = ranked(job, IRON, 2, keeps_order=False)
    assert {s["ended_as"] for s in result["states"] if s["name"].startswith("afm")} == {"fm"}


@pytest.mark.parametrize("magnetism", ["fm", "afm"])
def test_a_long_period_of_the_input_is_tried(job, magnetism):
    sites = [
        {"position": [0, 0, i / 4], "composition": "Fe", "moments_mub": m}
        for i, m in enumerate([2, 2, -2, -2])
    ]
    section = {"cell_angstrom": [[2.4, 0, 0], [0, 2.4, 0], [0, 0, 9.6]], "sites": sites}
    assert ranked(job, section, 4, {"magnetism": magnetism})["ground_state"] == "afm-given"


def test_bcc_iron_is_a_ferromagnet(tmp_path):
    sections = {
        "workflow": "magnetic-state",
        "structure": {"lattice": "bcc", "composition": "Fe", "a_angstrom": 2.87},
        "numerics": {"kmesh": 8, "lmax": 2},
        "options": {"antiferromagnets": 0},
    }
    result = emtokit.run(sections, db=tmp_path / "runs.db", jobs=1).result
    assert result["ground_state"] == "fm"
    assert result["states"][0]["moment_mub"] == approx(2.22, abs=0.25)
