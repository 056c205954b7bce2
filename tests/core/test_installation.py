"""Kernels compile and are cached without writing to the installation or the home folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import emtokit

INVERT = """
import numpy as np, emtokit
from emtokit.numerics.inverse import symmetric_inverse
matrix = np.array([[2 + 1j, 1], [1, 3j]])
assert np.allclose(symmetric_inverse(matrix) @ matrix, np.eye(2))
print(emtokit.__file__)
"""


def test_a_read_only_installation_without_a_home_caches_its_kernels_elsewhere(tmp_path):
    site, temporary, blocked = tmp_path / "site", tmp_path / "temporary", tmp_path / "file"
    shutil.copytree(
        Path(emtokit.__file__).parent, site / "emtokit", ignore=shutil.ignore_patterns("__pycache__")
    )
    temporary.mkdir()
    blocked.touch()  # Not even root can make a folder below a file.
    installed = sorted(site.rglob("*"))
    environment = os.environ | {
        "PYTHONPATH": str(site),
        "PYTHONDONTWRITEBYTECODE": "1",
        "TMPDIR": str(temporary),
        **dict.fromkeys(("HOME", "XDG_CACHE_HOME", "EMTOKIT_CACHE"), str(blocked / "home")),
    }
    for path in installed:
        path.chmod(0o555)
    try:
        done = subprocess.run(
            [sys.executable, "-c", INVERT], cwd=temporary, env=environment, capture_output=True, text=True
        )
    finally:
        for path in installed:
            path.chmod(0o755)

    assert done.returncode == 0, done.stderr
    assert Path(done.stdout.strip()).is_relative_to(site)
    assert sorted(site.rglob("*")) == installed  # root ignores the modes, so this is checked too
    assert list(temporary.rglob("*invert_symmetric*.nbc"))


NARROW = """
import numpy as np
from emtokit.numerics import inverse, lanes
halves = np.random.default_rng(0).normal(size=(5, 25, 25)) + 1j * np.eye(25)
matrices = halves + halves.swapaxes(1, 2)
assert not lanes.WIDE and np.allclose(inverse.symmetric_inverse(matrices), np.linalg.inv(matrices), atol=1e-12)
"""


def test_the_kernels_hold_on_a_processor_with_narrow_registers(tmp_path):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "EMTOKIT_CACHE": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", NARROW], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
