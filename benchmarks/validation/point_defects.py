"""The book's Table 7.3, and its sections 8.1 and 9.2.4."""

from __future__ import annotations

from validation import Run, table
from validation.comparison import Attempts, alloy, figure


def report(run: Run) -> str:
    attempt, aluminium, lda = Attempts(run), alloy("fcc", "Al"), {"xc": "lda"}
    small = attempt("16 sites", "vacancy", aluminium, model=lda, options={"sites": 16, "relax_shell": True})
    large = attempt("32 sites", "vacancy", aluminium, model=lda, options={"sites": 32})
    screening = attempt("Li in Al", "screening", alloy("fcc", "Al15Li"))
    niobium = attempt(
        "Nb in steel",
        "misfit",
        alloy("fcc", "Fe58Cr18Ni24"),
        model={"magnetism": "dlm"},
        options={"solute": "Nb", "replaces": "Fe"},
    )
    rows = [
        [
            "Vacancy in Al, 32 sites, unrelaxed (eV)",
            figure(large, "unrelaxed_formation_energy", "ev", 2),
            0.84,
        ],
        ["The same, all atoms relaxed (eV)", figure(large, "formation_energy", "ev", 2), ""],
        [
            "Vacancy in Al, 16 sites, unrelaxed (eV)",
            figure(small, "unrelaxed_formation_energy", "ev", 2),
            0.89,
        ],
        ["The same, first shell relaxed (eV)", figure(small, "formation_energy", "ev", 2), 0.64],
        ["Its relaxation (%)", figure(small, "relaxation", "percent", 2), -1.58],
        ["Screening constant of Li in Al", figure(screening, "screening_alpha", "", 3), 0.987],
        ["Size misfit of Nb in Fe58Cr18Ni24", figure(niobium, "size_misfit", "", 2), 0.33],
        ["Its elastic misfit", figure(niobium, "elastic_misfit", "", 1), -3.9],
        ["Its Labusch parameter", figure(niobium, "labusch_parameter", "", 1), 5.4],
    ]
    return attempt.page(
        "## Vacancies and solutes: the book's Table 7.3, and its sections 8.1 and 9.2.4",
        "Vacancies are in the LDA. The full-potential values that the book quotes are 0.73 to 0.82 eV, "
        "and 0.62 to 0.66 eV once relaxed. The steel has disordered local moments.",
        table(["", "emtokit", "Book"], rows),
    )
