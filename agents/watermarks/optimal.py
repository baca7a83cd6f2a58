"""The watermark of Mo, Weerakkody and Sinopoli, "Physical Authentication of Control Systems".

Among those whose memory fades at least as fast as ρᵏ, the one that shows most in the residual for its cost is a damped
oscillator. Responses here are impulse responses, of shape (samples, outputs, inputs).
"""

import numpy as np
from scipy import linalg

from ...sim.arrays import Array
from .shaped import Shaped

FREQUENCIES = np.unique(np.r_[np.linspace(0, np.pi, 181), np.geomspace(1e-3, 0.3, 80)])
"""Those tried, in radians a sample."""


def optimal(seen: Array, felt: Array, memory: float) -> Shaped:
    """The oscillator with the most power in `seen` for its power in `felt`.

    Its autocovariance is ρᵏ Re(exp(iωk) h hᴴ). For each ω, both powers are quadratic forms of h, so the best h is a
    generalised eigenvector.
    """
    angles = 2 * np.pi * np.fft.fftfreq(2 * len(seen))
    spectra = (1 - memory**2) / np.abs(1 - memory * np.exp(1j * (FREQUENCIES[:, None] - angles))) ** 2
    benefits, costs = (np.tensordot(spectra, _density(response), axes=1) for response in (seen, felt))
    solutions = [
        linalg.eigh(benefit, cost + 1e-12 * np.trace(cost).real * np.eye(len(cost)))
        for benefit, cost in zip(benefits, costs, strict=True)
    ]
    best = int(np.argmax([values[-1] for values, _ in solutions]))
    omega, h = FREQUENCIES[best], solutions[best][1][:, -1]
    h = h / np.linalg.norm(h)
    turn = np.array([[np.cos(omega), -np.sin(omega)], [np.sin(omega), np.cos(omega)]])
    C = np.column_stack([h.real, -h.imag])  # e = Re(h ξ), where ξ is the state as a complex number
    return Shaped((memory * turn, np.sqrt(1 - memory**2) * np.eye(2), C, np.zeros_like(C)))


def power(response: Array, watermark: Shaped) -> float:
    """The summed variance of a response's outputs under a watermark."""
    A, B, C, D = watermark.system
    z = np.exp(2j * np.pi * np.fft.fftfreq(2 * len(response)))[:, None, None]
    shaping = C @ np.linalg.solve(z * np.eye(len(A)) - A, B[None]) + D
    return float(np.einsum("fik,fij,fjk->", shaping.conj(), _density(response), shaping).real / len(z))


def _density(response: Array) -> Array:
    """Gᴴ G at each frequency of the discrete Fourier transform."""
    G = np.fft.fft(response, 2 * len(response), axis=0)
    return G.conj().transpose(0, 2, 1) @ G
