"""Stands in for emtokit.solve.driver, so that the product's tests take no time.

The folder FAKE_SOLVER gets a line in `calls` for each call. Some elements have a script: Hg never
converges, Cd kills its process once and Tl always, and Au waits for as long as the file `hold` exists,
unless it can take a file `ticket*`. Pt never returns from compiled code, nor Ir from its thread pool,
Os is interrupted in a kernel, and Pb waits for a second thread.
"""

import hashlib
import json
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from emtokit.calculation import Result, Step
from emtokit.errors import CalculationError, InputError

STEPS = 5


def compile_kernels():
    (Path(os.environ["FAKE_SOLVER"]) / "compiled").touch()


def solve(calculation, methods, *, start=None, threads, on_step=None):
    folder, structure = Path(os.environ["FAKE_SOLVER"]), calculation.structure
    call = {
        "pid": os.getpid(),
        "threads": threads.size,
        "blas": max(pool["num_threads"] for pool in [{"num_threads": 1}, *threadpool_info()]),
        "start": start and float(start["radius"]),
        "elements": structure.elements,
        "modules": [name for name in ("sqlmodel", "pydantic", "typer", "emtokit_db") if name in sys.modules],
    }
    with (folder / "calls").open("a") as calls:
        calls.write(json.dumps(call) + "\n")
    _misbehave(folder, structure.elements)
    if "Pb" in structure.elements:
        _wait_for_a_second_thread(folder, threads)
    components = [
        {
            "site": i,
            "element": c.element,
            "fraction": c.fraction,
            "moment_mub": c.moment_mub,
            "excess_electrons": 0.0,
        }
        for i, site in enumerate(structure.sites)
        for c in methods.disorder.components(site, calculation)
    ]
    base = sum(-c["fraction"] * sum(map(ord, c["element"])) for c in components) / structure.site_count
    base += (structure.radius_bohr - 2.7) ** 2 + calculation.screening_alpha
    density, sigma = np.full((2, 3), 0.01), np.full((3, 3), 1e-4)
    energies = {name: base + float(f.energy(density, sigma)[0]) for name, f in methods.functionals.items()}
    moment = sum(c["fraction"] * c["moment_mub"] for c in components) / structure.site_count
    history = [
        Step(n, 10.0**-n, base, 0.5, moment) for n in range(1, min(STEPS, calculation.max_iterations) + 1)
    ]
    for step in history:
        on_step(step)
    if len(history) < STEPS or "Hg" in structure.elements:
        raise CalculationError("The loop did not converge. Raise numerics.max_iterations.")
    values = {
        "energy_ry": energies[calculation.xc],
        "energies_ry": energies,
        "iterations": STEPS,
        "moment_mub": moment,
        "components": components,
        "semicore": calculation.semicore_by_element,
    }
    warnings = (f"Ag is noble at {structure.radius_bohr:.4f} bohr.",) * ("Ag" in structure.elements)
    potential = {"radius": np.array(structure.radius_bohr), "noise": np.random.default_rng(0).random(4000)}
    return Result(calculation, values, potential, tuple(history), warnings)


def _endless_kernel(folder):
    (folder / "stuck").touch()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # Like a kernel, it frees the GIL and hears no signal.


def _wait_for_a_second_thread(folder, team):
    deadline = time.monotonic() + 60
    while team.size == 1 and time.monotonic() < deadline:
        time.sleep(0.02)
    (folder / "team").write_text(f"{os.getpid()} {team.size}")


def _takes_ticket(folder):
    for ticket in folder.glob("ticket*"):
        with suppress(FileNotFoundError):  # The other worker was first.
            ticket.unlink()
            return True
    return False


def _misbehave(folder, elements):
    if "Au" in elements and _takes_ticket(folder):
        return
    if "Tl" in elements or ("Cd" in elements and not (folder / "died").exists()):
        (folder / "died").touch()
        os._exit(9)
    while "Au" in elements and (folder / "hold").exists():
        time.sleep(0.02)
    if "Pt" in elements:
        _endless_kernel(folder)
    if "Ir" in elements:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(_endless_kernel, folder).result()
    if "Os" in elements:
        raise SystemError("a kernel returned a result with an exception set") from KeyboardInterrupt()
    if "Bi" in elements:
        raise InputError("Only the solver can see what is wrong with Bi.")
    if "Sb" in elements:
        raise ZeroDivisionError("a bug")
