"""Imports run one way, and little is public."""

import ast
from pathlib import Path

import pytest

import xcpsi

PACKAGE = Path(xcpsi.__file__).parent
# A part may import only from those before it.
LAYERS = [
    "_warn",
    "_checks",
    "_imports",
    "_lazy",
    "_core",
    "_noise",
    "_background",
    "_simulate",
    "_engine",
    "_labelled",
    "_tables",
    "_plots",
    "_accessor",
    "_result_accessor",
    "__init__",
]
FORBIDDEN = {
    "_core": {"xarray", "pandas", "dask"},
    "_background": {"xarray", "pandas", "dask"},
    "_engine": {"xarray", "pandas"},
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    paths = [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert paths
    for path in paths:
        for library, *inner in imports_of(path):
            assert library not in FORBIDDEN.get(layer, ()), path
            assert library != "matplotlib" or layer in ("_plots", "_result_accessor"), path
            assert library != "xcpsi" or inner[0] in LAYERS[: LAYERS.index(layer) + 1], path


def test_only_these_names_are_public():
    assert [name for name in dir(xcpsi) if name[0] != "_"] == [
        "Noise",
        "from_dataframe",
        "simulate",
    ]


def test_the_rooms_of_the_labelled_layer_import_one_way():
    rooms = ["inputs", "results", "preparation", "reading"]
    for place, room in enumerate(rooms):
        for path in (PACKAGE / "_labelled" / room).rglob("*.py"):
            for name in imports_of(path):
                assert name[:2] != ["xcpsi", "_labelled"] or name[2] in rooms[: place + 1], path
