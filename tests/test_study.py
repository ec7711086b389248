import csv
import signal
from pathlib import Path

import numpy as np
import pytest
from command_support import answer, command, python

from sparsestab import InputError, InputWarning, plots, study
from sparsestab.cli import tables
from sparsestab.io import write_matrix
from sparsestab.study.plan import read_cases

DATA = Path(__file__).parents[1] / "data"
THOUSAND = list(range(1000))
SWEEP = {
    "matrices": "gallery:brusselator",
    "sizes": [2, 3],
    "structure": ["pattern", "diagonal"],
    "method": "ode",
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "sweep.csv"
    return study.run(SWEEP, path), path.read_text()


def test_a_sweep_has_one_row_a_case(finished):
    rows, text = finished
    assert [(row["n"], row["structure"]) for row in rows] == [
        (n, structure) for n in (8, 18) for structure in ("pattern", "diagonal")
    ]
    for row, cells in zip(rows, csv.DictReader(text.splitlines()), strict=True):
        assert row["status"] == "stable" and row["abscissa"] <= -1e-3 and row["seed"] == 0
        assert float(cells["distance"]) == row["distance"] > 0
        assert row["peak_memory_mb"] > 1 and row["solves"] is not None
        assert f"numpy={np.__version__}" in row["versions"] and row["format_version"] == 1


@pytest.mark.parametrize("cut", [0, 1, 2, 3, 150])
def test_a_study_resumes_after_a_kill_in_mid_row(tmp_path, finished, cut):
    rows, text = finished
    path = tmp_path / "sweep.csv"
    path.write_text(text[: len(text) - cut])
    if cut > 1:
        with pytest.warns(InputWarning, match="cut short"):
            assert study.read(path) == rows[:-1]
    steps = []
    again = study.run(SWEEP, path, progress=steps.append)
    assert again[:-1] == rows[:-1] and bool(steps) == (cut > 1)
    assert again == study.read(path) and len(path.read_text().splitlines()) == 5


def test_a_failed_case_is_recorded_and_can_be_retried(tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text('matrices = [{source = "late.mtx", shift = -1}, "gallery:grcar:1"]')
    done = command("study", file, "--json")
    first, second = answer(done, 1)["cases"]
    assert first["status"] == "failed" and "No such file" in first["message"]
    assert second["status"] == "stable" and "warning: late.mtx" in done.stderr
    write_matrix(tmp_path / "late.mtx", [[3.0]])
    assert "failed" in command("study", file).stdout
    first, kept = answer(command("study", file, "--retry", "--json"))["cases"]
    assert first["distance"] == pytest.approx(2.001, rel=1e-3) and kept == second
    assert study.read(tmp_path / "mine.csv") == [first, second]
    assert command("plot", tmp_path / "mine.csv", tmp_path / "mine.png").returncode == 0


def test_peak_memory_is_that_of_each_case(tmp_path):
    ballast = [40_000_000]

    def waste_once(step):
        if ballast:
            np.ones(ballast.pop())

    first, *others = study.run(SWEEP, tmp_path / "a.csv", progress=waste_once)
    assert all(row["peak_memory_mb"] < first["peak_memory_mb"] - 200 for row in others)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_signalled_case_is_left_for_the_end_of_the_next_run(tmp_path, number):
    script = f"""
import os, sparsestab.study
sparsestab.study.run({SWEEP}, "a.csv", progress=lambda step: os.kill(os.getpid(), {int(number)}))
"""
    assert python("-c", script, cwd=tmp_path).returncode != 0
    assert study.read(tmp_path / "a.csv") == []
    rows = study.run(SWEEP, tmp_path / "a.csv")
    assert study.read(tmp_path / "a.csv") == rows[1:] + rows[:1]
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_a_budget_does_not_end_the_study(tmp_path):
    rows = study.run(SWEEP | {"max_iterations": 1}, tmp_path / "a.csv")
    assert [row["options"] for row in rows] == ["max_iterations=1"] * 4
    assert not any(row["finished"] for row in rows)


def test_the_printed_table_marks_unfinished_and_unconverged_cases(finished):
    row = finished[0][0]
    rows = [row, row | {"converged": False}, row | {"converged": False, "finished": False}]
    good, unconverged, unfinished = tables.study_text(rows).splitlines()[1:]
    assert "stable (not converged)" in unconverged and "stable (unfinished)" in unfinished
    assert "(" not in good


def test_an_endless_range_is_refused_without_being_listed():
    with pytest.raises(InputError, match="seed has more values"):
        read_cases({"matrices": "a", "seed": range(10**30)})


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "007", "1-2", "MAR1", "true", "'q", 'a, "b"; é $^$']
    matrices = [{"source": "gallery:grcar:1", "name": name} for name in names]
    rows = study.run({"matrices": matrices}, tmp_path / "a.csv")
    assert [row["name"] for row in study.read(tmp_path / "a.csv")] == names
    cells = csv.DictReader((tmp_path / "a.csv").read_text("utf-8").splitlines())
    assert [row["name"] for row in cells] == [f"'{name}" for name in names[:-1]] + names[-1:]
    plots.scaling(rows, tmp_path / "a.svg")


def test_a_table_that_a_spreadsheet_saved_is_read_but_not_extended(tmp_path, finished):
    rows, text = finished
    header, *lines = csv.reader(text.splitlines())
    numeric = [isinstance(rows[0][name], float) for name in header]
    path = tmp_path / "a.csv"
    with open(path, "w", encoding="utf-16", newline="") as file:
        writer = csv.writer(file, delimiter=";")
        writer.writerows([["My results"], [], [name.upper() for name in header]])
        for line in lines:
            pairs = zip(line, numeric, strict=True)
            writer.writerow(cell.replace(".", ",") if number else cell for cell, number in pairs)
    assert study.read(path) == rows
    with pytest.raises(InputError, match="another program"):
        study.run(SWEEP, path)


def test_the_columns_may_be_in_another_order(tmp_path, finished):
    rows, text = finished
    with open(tmp_path / "a.csv", "w", newline="") as file:
        csv.writer(file).writerows(line[::-1] for line in csv.reader(text.splitlines()))
    assert study.read(tmp_path / "a.csv") == rows


@pytest.mark.parametrize(
    "damage, cause",
    [
        (lambda text: "my,own\n1,2\n", "not a study's table"),
        (lambda text: text.replace(",1\n", ",2\n"), "line 2: format_version is 2"),
        (lambda text: text.replace(":3,0.0,18,", ":3,0.0,many,"), "line 4: n cannot be 'many'"),
        (lambda text: text.replace(":3,0.0,18,", ":3,0.0,"), "line 4: there are 31 cells"),
    ],
)
def test_a_foreign_or_damaged_table_is_left_alone(tmp_path, finished, damage, cause):
    path = tmp_path / "a.csv"
    path.write_text(damage(finished[1]))
    with pytest.raises(InputError, match=cause):
        study.run(SWEEP, path)
    assert path.read_text() == damage(finished[1])


@pytest.mark.parametrize(
    "text, cause",
    [
        ("matrices = [", "not valid TOML"),
        ("delta = 1", "needs matrices"),
        ("matrices = []", "empty list"),
        ("matrices = [3]", "must be text"),
        ("matrices = 'a'\nformat_version = 2", "newer sparsestab"),
        ("matrices = 'a'\nformat_version = '1'", "must be a number"),
        ("matrices = 'a'\ndeltas = [1]", "did you mean 'delta'"),
        ("matrices = 'a'\ndelta = [1, -1]", "at least 0"),
        ("matrices = 'a'\nstructure = 'band'", "structure must be"),
        ("matrices = 'a'\nsizes = [3]", "needs a gallery matrix"),
        ("matrices = 'a'\nshift = 1", "belongs to a matrix"),
        ("matrices = 'gallery:grcar'\nsizes = [2.5]", "positive integer"),
        ("matrices = [{source = 'a', shift = 'x'}]", "finite number"),
        ("[[matrices]]\nsource = 'a'\ndelta = 1", "above the first"),
        pytest.param("matrices = " + "[" * 5000 + "]" * 5000, "nested too deeply", id="lists"),
        pytest.param("matrices = " + "{a = " * 5000, "nested too deeply", id="tables"),
        pytest.param("matrices = 'a'\ndelta" + ".a" * 2000 + " = 1", "nested|number", id="keys"),
        pytest.param("matrices = 'a'\nseed = " + "9" * 5000, "not valid TOML", id="digits"),
        pytest.param("matrices = 'a'\nmax_bytes = " + "9" * 400, "finite number", id="overflow"),
        pytest.param(
            f"matrices = 'a'\nseed = {THOUSAND}\ndelta = {THOUSAND}\nrestarts = {THOUSAND}",
            "has 1,000,000,000 cases",
            id="billion",
        ),
        ("matrices = 'caf\xe9'", "line 1 is not UTF-8"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(tmp_path, text, cause):
    (tmp_path / "a.toml").write_bytes(text.encode("latin-1"))
    with pytest.raises(InputError, match=cause):
        study.run(tmp_path / "a.toml")
    assert not (tmp_path / "a.csv").exists()


@pytest.mark.parametrize("example", sorted(DATA.glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_examples_can_be_read_also_as_windows_saves_them(tmp_path, example, encoding):
    (tmp_path / "a.toml").write_text(example.read_text("utf-8"), encoding, newline="\r\n")
    saved, original = ([case.key for case in read_cases(x)] for x in (tmp_path / "a.toml", example))
    assert saved == original != []


def test_the_scaling_plot_has_a_curve_for_each_structure(finished):
    figure = plots.scaling(finished[0])
    assert [text.get_text() for text in figure.legends[0].texts] == ["pattern", "diagonal"]
    assert [list(line.get_xdata()) for line in figure.axes[0].lines] == [[8, 18]] * 2
