import math

from pytest import approx

from emtokit.units import BOLTZMANN_RY_PER_K, GPA_PER_RY_BOHR3
from emtokit_plugins.workflows.bulk.thermal import expanded, phonon_energy
from workflows.bulk.stand_ins import AnalyticJob, birch_murnaghan, calculation, crystal, volume_of


def test_the_limits_of_debyes_energy():
    assert phonon_energy(4, 400) == approx(0.6 * math.pi**4 * BOLTZMANN_RY_PER_K * 4**4 / 400**3)
    assert phonon_energy(4000, 400) == approx(BOLTZMANN_RY_PER_K * (3 * 4000 - 9 / 8 * 400), rel=1e-3)


def test_the_expansion_follows_grueneisens_law():
    """Well above the Debye temperature, d ln V / dT = 3 k gamma / (B V)."""
    volume, bulk, gamma = volume_of(3.3), 400, 1.75
    job = AnalyticJob(lambda s: birch_murnaghan(s.volume_bohr3, volume, bulk, 2 * gamma + 1))
    gold = calculation(crystal("fcc", ("Au",), 3.3))
    cold, warm, hot = (expanded(job, gold, t).calculation.structure.volume_bohr3 for t in (0, 600, 1000))
    assert cold == approx(volume, rel=1e-4)
    slope = 3 * BOLTZMANN_RY_PER_K * gamma * GPA_PER_RY_BOHR3 / (bulk * volume)
    assert math.log(hot / warm) / 400 == approx(slope, rel=0.04)
