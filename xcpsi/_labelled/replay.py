"""The settings, the noise and the job of an analysis, made again from what its result records."""

import warnings

import xarray as xr

from xcpsi._core.window.methods import METHODS
from xcpsi._labelled.inputs.settings import Settings, from_attrs
from xcpsi._labelled.preparation.prepare import Prepared, prepare
from xcpsi._labelled.reading.migration import opened
from xcpsi._labelled.reading.ties import Tied
from xcpsi._labelled.results import schema, stamps
from xcpsi._labelled.results.overflow import whole_attr
from xcpsi._noise import storage
from xcpsi._noise.noise import Noise


def recorded_noise(result: xr.Dataset) -> Noise:
    result = opened(result)
    marks = result.variables.get(schema.OF_SETTINGS)
    if marks is not None and stamps.distinct(marks) - {stamps.settings_stamp(result.attrs)}:
        raise _not_the_first("noise model")
    return noise_in(result)


def noise_in(result: xr.Dataset) -> Noise:
    if "noise" not in result.attrs:
        raise _not_the_first("noise model")
    text = whole_attr(result, "noise")
    return Noise._from_model(storage.loads(text, "The result's noise attribute"))


def _not_the_first(what: str) -> ValueError:
    return ValueError(
        f"The result does not record the {what} of all its pairs: it joins analyses that differ, "
        "or its attributes were changed. Use the result of each analysis as it was returned."
    )


def settings_in(result: xr.Dataset) -> Settings:
    return from_attrs({name: whole_attr(result, str(name)) for name in result.attrs})


def prepared_again(tied: Tied) -> Prepared:
    """The work that made a result, on the array that it is tied to."""
    if not tied.is_recorded:
        raise _not_the_first("settings and the noise")
    result = tied.reading.result
    settings = settings_in(result)._replace(by=tied.by)
    if not tied.is_whole:  # Its penalties belong to the problems by position.
        settings = settings._replace(penalty=None)
    if not tied.skips:  # Under today's rules, a result of an old format might lose points.
        settings = settings._replace(outliers="keep")
    method, confidence = result.attrs.get("method", ""), result.attrs.get("confidence", 0.0)
    noise, earlier = noise_in(result), next(iter(tied.parts), None)
    # The analysis itself has given the warnings.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return prepare(
            tied.layout, settings, noise, METHODS.get(method), confidence, False, earlier
        )
