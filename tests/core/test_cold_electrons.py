"""Electronic temperatures too low for the contour."""

from pytest import approx

from physics import crystal, solved


def test_the_free_energy_is_continuous_down_to_zero():
    alloy = crystal("bcc", {"V": 1, "Ti": 1}, 2.9)
    zero, coldest, cold, warm = (
        solved(alloy, 12, lmax=2, electronic_temperature_k=t) for t in (0, 0.01, 90, 300)
    )
    assert coldest.energy_ry == approx(zero.energy_ry, abs=1e-9) and not coldest.warnings
    entropy = cold.values["entropy_term_ry"]
    assert zero.energy_ry - cold.energy_ry == approx(entropy / 2, rel=0.01)
    assert entropy / 90**2 == approx(warm.values["entropy_term_ry"] / 300**2, rel=0.15)
