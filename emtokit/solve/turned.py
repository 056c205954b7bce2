"""What a result says of turned moments."""

from __future__ import annotations

from typing import Any

import numpy as np

from emtokit.scf.net_moment import site_frames
from emtokit.scf.problem import Problem
from emtokit.scf.spin import Spinor
from emtokit.scf.step import ScfState

_VANISHED_MUB = 0.005
"""A smaller moment is given the direction that it started with."""


def turned_moments(problem: Problem, state: ScfState) -> list[dict[int, dict[str, Any]]]:
    """For each site and each of its atoms: the size and direction of the moment, and its torque. Empty if collinear."""
    spin, aligned = problem.layout.spin, state.valence_density.alignment
    if not (aligned and isinstance(spin, Spinor)):
        return []
    # A moment that no field holds can lag behind its own exchange field.
    vectors = state.moments[:, None] * spin.directions + ~spin.held[:, None] * aligned.lags
    vectors *= spin.directions.any(axis=1, keepdims=True)
    sizes = np.linalg.norm(vectors, axis=1, keepdims=True)
    directions = np.where(sizes > _VANISHED_MUB, vectors / np.maximum(sizes, _VANISHED_MUB), spin.directions)
    return [
        {
            int(atom): {
                "moment_mub": float(sizes[atom, 0]),
                "direction": ((frame @ directions[atom]).round(8) + 0.0).tolist(),
                # A torque keeps its sign when time is reversed.
                "torque_ry": ((np.linalg.det(frame) * frame @ aligned.torques[atom]).round(9) + 0.0).tolist(),
            }
            for atom in np.flatnonzero(problem.layout.kinds == kind)
        }
        for frame, kind in zip(site_frames(problem), problem.geometry.kinds, strict=True)
    ]
