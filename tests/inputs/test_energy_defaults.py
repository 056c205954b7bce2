"""The defaults that decide whether total energies may be subtracted."""

import pytest

SHELLS = {"model__semicore": {"Ni": ["3p"]}}


@pytest.mark.parametrize("workflow", ["scf", "formation", "probe"])
def test_a_random_alloy_has_the_full_potential(load, workflow):
    assert load("fcc:CuNi", workflow=workflow).input["model"]["full_potential"] is True


@pytest.mark.parametrize("keys", [{"model__scf_xc": "lda"}, {"numerics__solver": "lsgf"}])
def test_the_fortran_scheme_and_the_local_solver_stay_spherical(load, keys):
    assert load("fcc:CuNi", **keys).input["model"]["full_potential"] is False


@pytest.mark.parametrize(
    ("keys", "corrected"),
    [
        ({}, True),
        (SHELLS, True),
        ({"model__full_potential": False}, True),
        (SHELLS | {"model__full_potential": False}, False),
        (SHELLS | {"model__scf_xc": "lda"}, False),
        (SHELLS | {"model__scf_xc": "lda", "model__semicore_correction": True}, True),
    ],
)
def test_only_listed_shells_in_the_fortran_scheme_keep_their_own_zero(load, keys, corrected):
    assert load("fcc:Ni", **keys).input["model"]["semicore_correction"] is corrected
