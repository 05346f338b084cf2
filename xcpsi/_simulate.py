"""Seeded cohorts with known changes."""

import numpy as np
import xarray as xr

from xcpsi._checks import proportion, whole_number
from xcpsi._core.types import Floats
from xcpsi._noise.parameters import from_ar1

_PROBE_SPACING = 1_000_000


def simulate(
    n_patients: int = 20,
    n_probes: int = 200,
    *,
    n_chromosomes: int = 1,
    n_changepoints: int = 2,
    effect: float = 2.0,
    fraction: float = 0.25,
    std: float = 1.0,
    rho: float = 0.0,
    correlation: float = 0.0,
    missing: float = 0.0,
    n_replicates: int | None = None,
    seed: int | np.random.Generator | None = 0,
) -> xr.Dataset:
    """Simulate a cohort with evenly spaced shifts in Gaussian noise.

    Parameters
    ----------
    n_patients : int, default 20
        The number of components.
    n_probes : int, default 200
        The number of locations on each chromosome.
    n_chromosomes : int, default 1
    n_changepoints : int, default 2
        The number of changes on each chromosome.
    effect : float, default 2
        The size of each shift, in the data's units. Its sign is random for each patient.
    fraction : float, default 0.25
        The share of the patients, drawn anew for each change, whose mean shifts. At least one does.
    std, rho : float, default 1 and 0
        The noise's standard deviation and AR(1) coefficient, as in `Noise`.
    correlation : float, default 0
        The correlation of the noise between any two patients, from 0 to 1.
    missing : float, default 0
        The share of the values that are NaN, at random.
    n_replicates : int, optional
        Add a dimension ``replicate`` with this many draws of the noise around the same mean.
    seed : int, Generator or None, default 0
        None gives a new cohort each time.

    Returns
    -------
    Dataset
        ``signal`` is the data and ``truth`` its mean, both (patient, probe). ``shift`` is the jump
        of the mean at each probe, so it is non-zero at the true ``location`` of each change. The
        coordinates ``chromosome`` and ``position`` (base pairs) run along ``probe``.

    Examples
    --------
    >>> cohort = xcpsi.simulate(8, 90, n_changepoints=2, seed=1)
    >>> cohort["signal"].sizes
    Frozen({'patient': 8, 'probe': 90})
    >>> np.flatnonzero(cohort["shift"].any("patient"))
    array([30, 60])
    """
    n_patients = whole_number("n_patients", n_patients, 1)
    n_chromosomes = whole_number("n_chromosomes", n_chromosomes, 1)
    n_changepoints = whole_number("n_changepoints", n_changepoints, 0)
    n_probes = whole_number("n_probes", n_probes, n_changepoints + 1)
    replicates = () if n_replicates is None else (whole_number("n_replicates", n_replicates, 1),)
    n_shifted = max(1, round(proportion("fraction", fraction, 0.25, ends=True) * n_patients))
    proportion("correlation", correlation, 0.5, ends=True)
    proportion("missing", missing, 0.1, ends=True)
    from_ar1(float(std), float(rho))

    rng = np.random.default_rng(seed)
    shift = np.zeros((n_patients, n_chromosomes, n_probes))
    for chromosome, change in np.ndindex(n_chromosomes, n_changepoints):
        patients = rng.choice(n_patients, n_shifted, replace=False)
        probe = (change + 1) * n_probes // (n_changepoints + 1)
        shift[patients, chromosome, probe] = effect * rng.choice([-1, 1], n_shifted)
    truth = shift.cumsum(axis=2)
    signal = truth + std * _unit_noise(rng, replicates, shift.shape, rho, correlation)
    if missing:
        signal[rng.random(signal.shape) < missing] = np.nan

    dims, width = ("patient", "probe"), len(str(n_patients))
    positions = np.tile(np.arange(1, n_probes + 1) * _PROBE_SPACING, n_chromosomes)
    return xr.Dataset(
        {
            "signal": (
                ("replicate",) * len(replicates) + dims,
                signal.reshape(*replicates, n_patients, -1),
            ),
            "truth": (dims, truth.reshape(n_patients, -1)),
            "shift": (dims, shift.reshape(n_patients, -1)),
        },
        {
            "patient": [f"P{number:0{width}}" for number in range(1, n_patients + 1)],
            "chromosome": ("probe", np.repeat(np.arange(1, n_chromosomes + 1), n_probes)),
            "position": ("probe", positions, {"units": "bp"}),
        },
    )


def _unit_noise(
    rng: np.random.Generator,
    replicates: tuple[int, ...],
    shape: tuple[int, ...],
    rho: float,
    correlation: float,
) -> Floats:
    noise = rng.standard_normal((*replicates, *shape))
    if correlation:
        common = rng.standard_normal((*replicates, 1, *shape[1:]))
        noise = np.sqrt(1 - correlation) * noise + np.sqrt(correlation) * common
    if not rho:
        return noise
    from scipy.signal import lfilter

    noise[..., 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1.0], [1.0, -rho], noise)
