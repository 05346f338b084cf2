"""Fixtures for the tests and for the examples in docstrings."""

from pathlib import Path

import hypothesis
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi

plt.switch_backend("agg")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _docstring_environment(request, doctest_namespace, tmp_path_factory, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(np=np, pd=pd, xr=xr, xcpsi=xcpsi)
        monkeypatch.chdir(tmp_path_factory.mktemp("doctest"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def shared():
    """The real tables, which lie beside the checkout."""
    folder = Path(__file__).resolve().parent.parent / "shared"
    if not folder.is_dir():
        pytest.skip("../shared, with the real tables, is absent")
    return folder
