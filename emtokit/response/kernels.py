"""The radial integrals of a well's response, for four energies at a time."""

from __future__ import annotations

import numpy as np

from emtokit.numerics.jit import kernel
from emtokit.numerics.kernels import add_product
from emtokit.numerics.lanes import get, get_real, multiply_add, put, real_part, spread


@kernel
def add_induced(
    z: np.ndarray, x: np.ndarray, potential: np.ndarray, labels: np.ndarray, single_site: np.ndarray,
    scattered: np.ndarray, meetings: np.ndarray, waves: np.ndarray, met: np.ndarray, density: np.ndarray,
) -> None:  # fmt: skip
    """Add to the real cells `density` [K, r] the channels (l, l', K) in `labels` [channel, 3], which share one l.

    With G_s(r, r') = Z(r<) X(r>), the part of degree l in the change of the wave of degree l' is dZ = G_s U Z_l'.
    A channel adds the real part of

        a G_s U G_s  +  b Z_l Z_l'  +  Z_l' (the sum over the channels of m dZ)

    `z` and `x` are cells [group of energies, l, r], and `potential` is the weights [K, r] of U. The factors a and b
    are `single_site` and `scattered`, both cells [group, channel], and m is `meetings`, cells [group, channel,
    channel']. `waves` [r, channel] and `met` [channel, r] are spare cells.
    """
    channels, count, zero = len(labels), z.shape[2], spread(0j)
    for group in range(len(z)):
        for channel in range(channels):
            l, k, u = labels[channel, 0], labels[channel, 1], potential[labels[channel, 2]]
            zl, zk, xl, xk = z[group, l], z[group, k], x[group, l], x[group, k]
            a, b = get(single_site[group], channel), get(scattered[group], channel)
            within = twice = once = zero
            for r in range(count):
                within = multiply_add(get(zl, r) * get(zk, r), u[r], within)
                put(met, channel * count + r, get(xl, r) * within)
            target = density[labels[channel, 2]]
            for r in range(count - 1, -1, -1):
                inner, source = get(met, channel * count + r), get(xl, r) * u[r]
                term = a * (inner * get(xk, r)) + get(zl, r) * get(zk, r) * multiply_add(a, twice, b)
                put(target, r, get_real(target, r) + real_part(term))
                put(waves, r * channels + channel, multiply_add(get(zl, r), once, inner))
                put(met, channel * count + r, zero)
                twice, once = multiply_add(source, get(xk, r), twice), multiply_add(source, get(zk, r), once)
        add_product(meetings[group], waves, met)
        for channel in range(channels):
            zk, target = z[group, labels[channel, 1]], density[labels[channel, 2]]
            for r in range(count):
                put(target, r, get_real(target, r) + real_part(get(met, channel * count + r) * get(zk, r)))
