"""Bad input gets an error that names the cause."""

import numpy as np
import pytest
import xarray as xr

import xcpsi

SIGNAL = xcpsi.simulate(3, 40, n_chromosomes=2)["signal"]
GOOD = {"window": 5, "noise": xcpsi.Noise()}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": None, "n_changepoints": 2}, "n_changepoints=2 belongs to the paper's"),
        ({"window": None, "tolerance": 1}, "tolerance=1 belongs to the paper's"),
        ({"window": None, "statistic": "double_cusum"}, "statistic='double_cusum' belongs to"),
        ({"window": None, "standardize": False}, "standardize=False belongs to the paper's"),
        ({"window": None, "method": "split"}, "method='split' belongs to the paper's"),
        ({"window": None, "method": "overconditioned"}, "method='overconditioned' belongs to"),
        ({"window": None, "min_size": 0}, "min_size=0 is out of range"),
        ({"window": None, "max_window": 2.5}, "max_window=2.5 is not a whole number"),
        ({"window": None, "penalty": -1}, "penalty=-1 is out of range"),
        ({"window": None, "noise": xcpsi.Noise(1e-9)}, "too large against the noise"),
        ({"min_size": 2}, "min_size=2 belongs to the detector without a window"),
        ({"max_window": 9}, "max_window=9 belongs to the detector without a window"),
        ({"outliers": True}, "outliers=True is unknown"),
        ({"window": 0}, "window=0 is out of range"),
        ({"window": 2.5}, "window=2.5 is not a whole number"),
        ({"window": True}, "window=True is not a whole number"),
        ({"window": {1: 5}}, "needs `by`"),
        ({"window": {1: 5}, "by": "chromosome"}, "window has no entry for chromosome 2"),
        ({"tolerance": 5}, "tolerance=5 is out of range"),
        ({"tolerance": {1: 0, 2: -1}, "by": "chromosome"}, "tolerance=-1 for chromosome 2"),
        ({"n_changepoints": -1}, "n_changepoints=-1 is out of range"),
        ({"n_changepoints": 8, "by": "chromosome"}, "does not fit in chromosome 1.* at most 7"),
        ({"n_changepoints": 1, "penalty": 3}, "Give one of them"),
        ({"penalty": -1}, "penalty=-1 is out of range"),
        ({"penalty": np.nan}, "penalty=nan is out of range"),
        ({"penalty": "bic"}, "penalty='bic' is not a number"),
        ({"by": "arm"}, "by='arm' is not the name of a coordinate.*chromosome"),
        ({"by": "patient"}, "by='patient' is not the name of a coordinate along 'probe'"),
        ({"component_dim": "probe"}, "component_dim='probe'"),
        ({"statistic": "cusum"}, "statistic='cusum' is unknown"),
        ({"standardize": "no"}, "standardize='no'"),
        ({"method": "mc"}, "method='mc' is unknown"),
        ({"method": "split", "tolerance": 4}, "method='split' has no meaning"),
        ({"confidence": 95}, "confidence=95 is out of range"),
        ({"noise": 1.0}, "noise=1.0 is not an xcpsi.Noise"),
        ({"noise": xcpsi.Noise([1, 2])}, "describes 2 components, but the data has 3"),
        ({"noise": xcpsi.Noise({"P1": 1, "P2": 1, "Q": 1})}, "no entry for P3"),
        ({"noise": xcpsi.Noise(xr.DataArray([1, 2, 3], dims="sensor"))}, "varies along 'sensor'"),
        ({"noise": xcpsi.Noise.from_covariance(np.eye(3), np.eye(40))}, "40 x 40.* 80 points"),
        ({"noise": xcpsi.Noise(1e-9)}, "too large against the noise"),
        ({"noise": xcpsi.Noise(1e-9), "standardize": False}, "lost to rounding"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_settings(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SIGNAL.cpsi.infer("probe", **GOOD | settings)


def labelled(labels):
    return SIGNAL.assign_coords(chromosome=("probe", np.array(labels * 40)))


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (SIGNAL.where(SIGNAL < 2, np.inf), {}, "infinite values"),
        (SIGNAL.where(SIGNAL < 2, -np.inf), {"noise": None}, "infinite values"),
        (SIGNAL.where(SIGNAL < 2, 9.97e36), {}, "fill values"),
        (SIGNAL * 1j, {}, "complex"),
        (SIGNAL.astype(str), {}, "text"),
        (
            SIGNAL.to_dataset("patient").assign(note=SIGNAL[0].drop_vars("patient").astype(str)),
            {},
            "'note' holds text",
        ),
        (SIGNAL[:0], {}, "'patient' has length 0"),
        (SIGNAL.rename(probe="time"), {}, "dim='probe' is not a dimension"),
        (SIGNAL.expand_dims(run=2), {}, "component_dim is required"),
        (labelled([1, np.nan]), {"by": "chromosome"}, "missing labels, at index 1, 3"),
        (labelled(["a", None]), {"by": "chromosome"}, "missing labels"),
        (labelled(["a", ""]), {"by": "chromosome"}, "missing labels"),
        (
            SIGNAL.where(SIGNAL["position"] < 9e6),
            {"n_changepoints": 9},
            "missing values.* at most 3",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_data(data, settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        data.cpsi.infer("probe", **GOOD | settings)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xcpsi.Noise(0), "std must be positive"),
        (lambda: xcpsi.Noise([1, np.nan]), "std must be positive and finite, but holds nan"),
        (lambda: xcpsi.Noise("1"), "std must hold real numbers"),
        (lambda: xcpsi.Noise(np.eye(2)), "from_covariance"),
        (lambda: xcpsi.Noise(rho=1), "rho must lie strictly between"),
        (lambda: xcpsi.Noise([1, 2], [0, 0, 0]), "same components"),
        (lambda: xcpsi.Noise.from_covariance([1, 2], np.eye(2)), "xi must be a square matrix"),
        (
            lambda: xcpsi.Noise.from_covariance([[1, 0.5], [0, 1]], np.eye(2)),
            r"xi .* \[0, 1\] is 0.5",
        ),
        (lambda: xcpsi.Noise.from_covariance([[1]], np.ones((2, 2))), "sigma .* least eigenvalue"),
        (lambda: xcpsi.Noise.from_covariance([[-1]], [[1]]), "xi .* least eigenvalue is -1"),
        (lambda: xcpsi.Noise.from_covariance([[np.nan]], [[1]]), "xi .* NaN"),
        (lambda: SIGNAL.cpsi.estimate_noise("probe", model="ar2"), "model='ar2' is unknown"),
        (lambda: (SIGNAL * 0).cpsi.estimate_noise("probe", model="ar1"), "constant"),
        (lambda: xcpsi.Noise.load(__file__), "is not a noise model"),
        (lambda: xcpsi.simulate(fraction=2), "fraction=2 is out of range"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_noise(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_sizes_that_cannot_fit_are_refused_at_once():
    long = xr.DataArray(np.broadcast_to(0.0, (2, 10**8)), dims=("row", "point"))
    with pytest.raises(
        MemoryError, match=r"n_changepoints=100000 .* GiB.* Leave n_changepoints out"
    ):
        long.cpsi.infer("point", window=10, n_changepoints=10**5)
    with pytest.raises(MemoryError, match=r"dense sigma of 100000 x 100000 .* Noise\(std, rho\)"):
        xcpsi.Noise.from_covariance([[1]], np.broadcast_to(0.0, (10**5, 10**5)))
    with pytest.raises(MemoryError, match="dense xi"):
        xcpsi.Noise.from_covariance(np.broadcast_to(0.0, (10**5, 10**5)), [[1]])
