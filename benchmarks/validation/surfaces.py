"""The book's Tables 7.4 and 8.5."""

from __future__ import annotations

from validation import Run, table
from validation.comparison import Attempts, alloy, figure

FACETS = (  # J/m2: the energy by EMTO and by PAW, and then the stress
    ("hcp", "Zr", (0, 0, 0, 1), (1.76, 1.57), None),
    ("bcc", "Mo", (1, 1, 0), (3.40, 2.73), None),
    ("fcc", "Rh", (1, 1, 1), (2.71, 2.01), (2.11, 2.73)),
    ("fcc", "Pd", (1, 1, 1), (1.64, 1.33), (2.15, 2.57)),
    ("fcc", "Ag", (1, 0, 0), (0.91, 0.84), None),
)


def report(run: Run) -> str:
    attempt, rows = Attempts(run), []
    for lattice, element, miller, energies, stresses in FACETS:
        name = f"{element}({''.join(map(str, miller))})"
        options = {"miller": list(miller), "stress": bool(stresses)}
        got = attempt(name, "surface", alloy(lattice, element), options=options)
        row = [name, figure(got, "surface_energy", "j_m2", 2), *(f"{e:.2f}" for e in energies)]
        row += [figure(got, "surface_stress", "j_m2", 2), *stresses] if stresses else [""] * 3
        rows.append([*row, figure(got, "relaxation", "percent")])
    options = {"miller": [1, 1, 1], "temperature_k": 600}
    got = attempt("AgPd(111)", "segregation", alloy("fcc", "AgPd"), model={"xc": "lda"}, options=options)
    silver = [f"{100 * layer['composition']['Ag']:.0f}" for layer in got["layers"]] if got else ["failed"]
    return attempt.page(
        "## Surfaces: the book's Tables 7.4 and 8.5",
        "Energies and stresses in J/m², beside the book's and the PAW values that it quotes. All are "
        "relaxed. In the book Rh contracts, and Pd expands a little.",
        table(["", "Energy", "Book", "PAW", "Stress", "Book", "PAW", "Top spacing (%)"], rows),
        "The percentage of Ag in the (111) surface of Ag50Pd50 at 600 K, in the LDA.",
        table(["", "First layer", "Second layer"], [["emtokit", *silver], ["Book", 90, 34]]),
    )
