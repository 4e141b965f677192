"""Whether small disturbances of an endemic state die away, by Nyquist's criterion."""

import numpy as np

from frsir.checks import Floats
from frsir.sojourns import HeldRates

_STEPS = 2**19
_FOLDS = 14  # disturbances that grow by fewer e-folds than this in _STEPS steps are missed


def is_stable(rates: HeldRates, people: Floats) -> bool:
    """For the discrete equations.

    A change in the force of infection moves people, who change the force in turn. With H(z) that
    loop's transfer matrix, a disturbance grows if det(1 − H(z)) = 0 for some |z| < 1. The
    determinant's turns around 0, as z goes round a circle just inside, count those roots.
    """
    assert rates.dt
    process, (compartments, groups) = rates.process, rates.process.shape
    chosen = np.union1d(np.arange(2000), np.geomspace(2000, _STEPS // 2, 2000).round()).astype(int)
    z = np.exp(-(_FOLDS + 2j * np.pi * chosen) / _STEPS)
    leaving, towards = rates.exits(rates.force(people))
    _, unmoved = rates.exits()
    curves = [law.survival(_STEPS - 1, rates.dt) for law in rates.laws]
    transforms: dict[tuple[int, float], np.ndarray] = {}

    loop = np.zeros(
        (len(z), len(process.infections), groups, len(process.infections), groups), complex
    )
    for b in range(groups):
        kept = (1 - leaving[b]) * z[:, None]
        length = 1 / (1 - kept)
        leads = np.zeros((len(z), compartments, compartments + 1), complex)
        length[:, [stay.source for stay in process.stays]] = 0
        for s, stay in enumerate(process.stays):
            key = s, leaving[b, stay.source]
            if key not in transforms:
                fading = ((1 - key[1]) * abs(z[0])) ** np.arange(_STEPS)
                transforms[key] = np.fft.rfft(curves[s] * fading)[chosen]
            length[:, stay.source] += stay.shares[b] * transforms[key]
            ending = 1 - (1 - kept[:, stay.source]) * transforms[key]
            leads[:, stay.source, stay.target] += stay.shares[b] * ending
        leads += (z[:, None] * length)[..., None] * towards[b]
        for h, flow in enumerate(process.infections):
            # One more infection is one fewer of those who would have stayed or moved.
            moves = unmoved[b, flow.source].copy()
            moves[-1] -= rates.deaths[b]
            arrivals = -moves / (1 - rates.deaths[b])
            arrivals[flow.source] -= 1 + arrivals.sum()
            arrivals[flow.target] += 1
            system = np.eye(compartments) - leads[..., :-1].transpose(0, 2, 1)
            visits = np.linalg.solve(system, np.tile(arrivals[:-1, None], (len(z), 1, 1)))[..., 0]
            infectious = (
                people[flow.source, b] * z[:, None] * ((visits * length) @ process.weights.T)
            )
            loop[:, :, :, h, b] = infectious[..., None] * rates.infections * process.mixing[:, b]
    size = len(process.infections) * groups
    phase = np.unwrap(np.angle(np.linalg.slogdet(np.eye(size) - loop.reshape(-1, size, size))[0]))
    return bool(abs(phase[-1] - phase[0]) < np.pi / 2)
