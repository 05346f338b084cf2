"""The code in the README, the docs and the examples runs, and prints what the text shows."""

import doctest
import inspect
import re
import runpy
import sys
from pathlib import Path

import nbclient
import nbformat
import pandas as pd
import pytest
import xarray as xr

import xcpsi
from xcpsi._labelled.results.schema import RESERVED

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


@pytest.mark.parametrize("penalty", [1e6, None], ids=["no candidate", "none significant"])
def test_the_map_of_a_tile_without_a_change_is_blank(penalty):
    blocks = BLOCK.findall((ROOT / "docs" / "grids.md").read_text("utf-8"))
    namespace = {}
    exec(blocks[0][1], namespace)
    tile = namespace["made"].sel(lat=slice(46))
    result = tile.cpsi.infer("time", component_dim=["lat", "lon"], penalty=penalty)
    assert bool(result.sizes["changepoint"]) == (penalty is None)
    namespace["result"] = result.assign(p_adjusted=result["p_value"] * 0 + 1)
    for language, code in blocks:
        if "steps" in code:
            exec(doctest.script_from_examples(code) if language == "pycon" else code, namespace)
    assert namespace["largest"].isnull().all() and namespace["year"].isnull().all()


def public_members():
    owners = (type(xr.Dataset().cpsi), xcpsi.Noise)
    members = {
        name: getattr(owner, name) for owner in owners for name in dir(owner) if name[0] != "_"
    }
    return members | {name: getattr(xcpsi, name) for name in dir(xcpsi) if name[0] != "_"}


def as_written(function):
    """Each parameter with its default, as a call would spell it."""
    return [
        name if parameter.default is parameter.empty else f"{name}={parameter.default!r}"
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self"
    ]


def faults_of(reference):
    """The names whose entry in the first column of a table is absent, or differs from the code."""
    rows = [line.split("|")[1:3] for line in reference.splitlines() if line.startswith("|")]
    entries = [
        (entry.replace('"', "'"), beside)
        for first, beside in rows
        for entry in re.findall("`(.*?)`", first)
    ]
    listed = {}
    for entry, _ in entries:
        if call := re.fullmatch(r"(?:[\w.]+\.)?(\w+)(?:\((.*)\))?", entry):
            name, arguments = call[1], [a for a in (call[2] or "").split(", ") if a not in "*"]
            if arguments[-1:] == ["..."]:  # The table of keywords says which calls take each.
                arguments[-1:] = [e for e, beside in entries if "=" in e and f"`{name}`" in beside]
            listed.setdefault(name, []).append(sorted(arguments))
    wanted = {name: [] for name in RESERVED} | {
        name: sorted(as_written(member)) if callable(member) else []
        for name, member in public_members().items()
    }
    return {name for name, arguments in wanted.items() if arguments not in listed.get(name, [])}


REFERENCE = (ROOT / "docs" / "api.md").read_text("utf-8")


def test_the_reference_gives_every_call_argument_default_and_variable():
    assert faults_of(REFERENCE) == set()


@pytest.mark.parametrize(
    ("text", "replacement", "faults"),
    [
        ("table(alpha=None)", "table()", {"table"}),
        ("fitted(da, alpha=0.05)", "fitted(da, alpha=0.01)", {"fitted"}),
        ("adjust(method)", "adjust(method, alpha)", {"adjust"}),
        ("| `by=None` |", "| |", {"detect", "infer"}),
        ("| `p_naive` |", "| |", {"p_naive"}),
    ],
)
def test_a_fault_in_the_reference_is_found(text, replacement, faults):
    assert faults_of(REFERENCE.replace(text, replacement)) == faults


def run_example(name, monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


def test_quickstart(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert "9 of the 9 true candidates" in run_example("quickstart.py", monkeypatch, capsys)
    assert Path("changes.png").exists()


def test_fixed_count(monkeypatch, capsys):
    assert "true pairs" in run_example("fixed_count.py", monkeypatch, capsys)


def test_acgh_cohort(shared, monkeypatch, capsys):
    run_example("acgh_cohort.py", monkeypatch, capsys, shared / "data" / "lymphoma.tsv")
    calls = xr.load_dataset("changes.nc").cpsi.table(alpha=0.05)
    # The gain of 1q, which starts at the centromere, is plain to the eye in these biopsies.
    gains = calls.query("Chrom == 1 and 140e6 < `Median.bp` < 150e6 and effect > 0")
    assert {"X01.B1", "X06.B1", "X06.B2", "X09.B2", "X09.B3"} <= set(gains["biopsy"])
    assert len(calls.query("biopsy == 'X08.B2' and Chrom == 6 and effect < -0.4")) == 1
    seg = pd.read_csv("changes.seg", sep="\t")
    assert len(seg) == 21 * 23 + len(calls)
    long = seg[seg["num.mark"] > 30].groupby(["ID", "chrom"])["seg.mean"]
    assert long.max()["X06.B1", 1] > 0.3 and long.min()["X08.B2", 6] < -0.5
    assert Path("changes.png").exists()


def test_acgh_cohort_with_options(monkeypatch, capsys):
    signal = xcpsi.simulate(3, 60, n_chromosomes=2)["signal"]
    table = signal.T.to_pandas().assign(chrom=signal["chromosome"], bp=signal["position"])
    table.to_csv("table.tsv", sep="\t", index=False)
    options = "--chromosome chrom --position bp --window 8 --draw 2 --samples P1 P3 --output a.nc"
    run_example("acgh_cohort.py", monkeypatch, capsys, "table.tsv", *options.split())
    assert xr.load_dataset("a.nc").attrs["window"] == 8
    assert Path("a.seg").exists() and Path("a.png").exists()


def test_sensors(shared, monkeypatch, capsys):
    recording = shared / "data" / "skab_valve2_0.csv"
    output = run_example("sensors.py", monkeypatch, capsys, recording, "--figure", "sensors.png")
    assert "16:06:30" in output and "Volume Flow RateRMS" in output
    assert Path("sensors.png").exists()


def test_stations(shared, monkeypatch, capsys):
    raw = pd.read_csv(shared / "data" / "ukmet_tmax.tsv", sep="\t", index_col="time")
    planted = raw.copy()
    planted.loc[:"1989-12-01", "valley"] -= 1
    planted.to_csv("planted.tsv", sep="\t")
    run_example("stations.py", monkeypatch, capsys, "planted.tsv")
    corrected = pd.read_csv("corrected.tsv", sep="\t", index_col="time")
    assert corrected.isna().equals(raw.isna()) and Path("breaks.png").exists()
    left = (corrected - raw)["valley"]
    assert abs(left["1985":"1989"].mean() - left["1990":"1995"].mean()) < 0.25
    assert (corrected - planted).abs().max().max() < 2.5


@pytest.mark.slow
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
    assert "p_adjusted" in xr.load_dataset("changes.nc") and Path("changes.seg").exists()
