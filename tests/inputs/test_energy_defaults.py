"""The default that decides whether total energies have one zero."""

import pytest

SHELLS = {"model__semicore": {"Ni": ["3p"]}}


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
