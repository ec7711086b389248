"""scripts/reproduce_paper.py, on the parts that are quick."""

import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sparsestab import gallery, inner_iteration, write_matrix

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "scripts/reproduce_paper.py"))


@pytest.fixture
def run(script, monkeypatch):
    def main(*arguments):
        monkeypatch.setattr(sys, "argv", ["reproduce_paper.py", *map(str, arguments)])
        return script["main"]()

    return main


def cells(text):
    """The rows of the Markdown tables in a text, headers included."""
    lines = [line for line in text.splitlines() if line.startswith("| ")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def test_the_brusselator_table_beats_the_paper(run, tmp_path, capsys):
    write_matrix(tmp_path / "rdb800l.mtx", gallery.brusselator(20))
    assert run("brusselator", "--adaptive", "--matrices", tmp_path) == 0
    output = capsys.readouterr().out
    rows = cells(output)[1:]
    assert [row[:3] for row in rows] == [["F", "adaptive", "0.9458"], ["Φ", "adaptive", "0.9437"]]
    assert all(0.7 < float(row[3]) < 0.77 and float(row[7]) <= 0 for row in rows)
    assert 0.4 < float(output.split("default method: ")[1][:6]) < 0.77


def test_a_flow_table_is_printed_and_drawn(script, tmp_path, capsys):
    table = script["PAPER"]["tables"]["example"]
    table = table | {"flows": [row for row in table["flows"] if row["epsilon"] == 2]}
    runs = script["flow_table"](gallery.example(), table)
    rows = cells(capsys.readouterr().out)[1:]
    assert len(rows) == 6 and all(0.1 < float(row[3]) < float(row[2]) for row in rows)
    assert int(rows[0][5]) < int(rows[-1][5])
    script["draw_flows"](runs, tmp_path / "flows.png")
    assert (tmp_path / "flows.png").read_bytes().startswith(b"\x89PNG")


def test_a_false_claim_of_stability_is_not_printed_as_a_distance(script):
    A = gallery.example()
    run = script["Run"](A, replace(inner_iteration(A, 1.0), stable=True))
    assert not run.confirmed and run.distance == "not stable"


def test_gillis_and_sharma_are_marked_as_quoted(script, capsys):
    table = script["PAPER"]["tables"]["smoke-like"] | {"runs": []}
    script["distance_table"](np.eye(1), table, True)
    rows = cells(capsys.readouterr().out)[1:]
    assert len(rows) == 3 and all("quoted" in row[1] and row[3] == "not run" for row in rows)


@pytest.mark.parametrize(("part", "cause"), [("fidap", "fidap004.mtx"), ("smok", "smoke-like")])
def test_a_missing_file_or_part_is_named(run, tmp_path, capsys, part, cause):
    with pytest.raises(SystemExit) as stop:
        run(part, "--matrices", tmp_path)
    assert stop.value.code == 2 and cause in capsys.readouterr().err
