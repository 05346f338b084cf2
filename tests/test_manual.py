"""The code in the README, the docs and the examples runs, and prints what the text shows."""

import doctest
import inspect
import re
import runpy
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
import xarray as xr

import xcpsi
from xcpsi._labelled.schema import RESERVED

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_code_in_the_manual(page):
    namespace, runner = {}, doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
        else:
            session = doctest.DocTestParser().get_doctest(code, namespace, page.name, str(page), 0)
            assert runner.run(session, clear_globs=False).failed == 0
            namespace = session.globs


def test_the_reference_names_every_public_argument_and_variable():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    accessor, functions = (
        type(xr.Dataset().cpsi),
        [xcpsi.Noise, xcpsi.from_dataframe, xcpsi.simulate],
    )
    names = [
        (owner, name) for owner in (accessor, xcpsi.Noise) for name in dir(owner) if name[0] != "_"
    ]
    functions += [getattr(owner, name) for owner, name in names if callable(getattr(owner, name))]
    arguments = {name for function in functions for name in inspect.signature(function).parameters}
    wanted = arguments - {"self"} | {name for _, name in names} | RESERVED
    assert wanted <= set(re.findall(r"\w+", reference))


def run_example(name, monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


def test_quickstart(monkeypatch, capsys):
    assert "true pairs" in run_example("quickstart.py", monkeypatch, capsys)


def test_acgh_cohort(shared, monkeypatch, capsys):
    assert "X01.B1" in run_example(
        "acgh_cohort.py", monkeypatch, capsys, shared / "data" / "lymphoma.tsv"
    )
    assert xr.load_dataset("changes.nc").sizes["biopsy"] == 21


def test_sensors(shared, monkeypatch, capsys):
    recording = shared / "data" / "skab_valve2_0.csv"
    output = run_example("sensors.py", monkeypatch, capsys, recording, "--figure", "sensors.png")
    assert "16:06:30" in output and "Volume Flow RateRMS" in output
    assert Path("sensors.png").exists()


def test_the_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "cohort.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    pictures = [
        out
        for cell in notebook.cells
        for out in cell.get("outputs", ())
        if "image/png" in out.get("data", ())
    ]
    assert len(pictures) == 5
    assert "p_adjusted" in xr.load_dataset("changes.nc")
