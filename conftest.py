"""Fixtures for the tests and for the examples in docstrings."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcpsi


@pytest.fixture(autouse=True)
def _docstring_environment(request, doctest_namespace, tmp_path_factory, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(np=np, pd=pd, xr=xr, xcpsi=xcpsi)
        monkeypatch.chdir(tmp_path_factory.mktemp("doctest"))
