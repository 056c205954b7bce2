"""The default k-meshes against much denser ones."""

from __future__ import annotations

from validation import Run, table
from validation.comparison import alloy

ENERGIES = (
    ("fcc", "Al", 2.99),
    ("fcc", "Cu", 2.68),
    ("fcc", "Pd", 2.91),
    ("fcc", "Pb", 3.71),
    ("bcc", "Fe", 2.64),
    ("bcc", "Nb", 3.08),
    ("bcc", "W", 2.96),
    ("fcc", "Rh", 2.83),
    ("hcp", "Ru", 2.81),
    ("bcc", "Fe80Cr20", 2.65),
    ("bcc", "TaW", 3.02),
)
SHEARS = (("fcc", "Al", 2.99), ("bcc", "Nb", 3.08))
DENSE = {"fcc": [80, 80, 80], "bcc": [80, 80, 80], "hcp": [60, 60, 32]}


def report(run: Run) -> str:
    def both(workflow: str, case: tuple[str, str, float], **options: bool) -> list[dict[str, float]]:
        sections = {
            "workflow": workflow,
            "structure": alloy(*case[:2], radius_bohr=case[2]),
            "model": {"full_potential": True},
            "options": options,
        }
        return [dict(run(sections | {"numerics": numerics})) for numerics in ({}, {"kmesh": DENSE[case[0]]})]

    rows = []
    for case in ENERGIES:
        default, dense = both("scf", case)
        rows.append(
            [
                " ".join(case[:2]),
                "energy (mRy a site)",
                f"{1000 * (default['energy_ry'] - dense['energy_ry']):+.3f}",
            ]
        )
    for case in SHEARS:
        default, dense = both("elastic", case, relax=False)
        for name, key in (("c'", "c_prime_gpa"), ("c44", "c44_gpa")):
            rows.append(
                [
                    " ".join(case[:2]),
                    f"{name} (GPa), of {dense[key]:.1f}",
                    f"{default[key] - dense[key]:+.1f}",
                ]
            )
    return "\n\n".join(
        [
            "## The default k-mesh",
            "With the full potential. The aim is 0.05 mRy a site, and 2 GPa or 3% in shear constants. The "
            "dense mesh is 80³, or 60² by 32 in hcp.",
            table(["Crystal", "Quantity", "Default less dense"], rows),
        ]
    )
