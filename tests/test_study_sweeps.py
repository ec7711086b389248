"""Starting from an earlier answer, and sweeps of the stability radius."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from command_support import MODULE, answer, assert_refused, command
from mpi_support import mpirun

from sparsestab import InputError, api, load_result, study, write_matrix

SAMPLE = Path(__file__).parents[1] / "data" / "formats" / "study-family"
RUN = "stabilize", "gallery:brusselator:2", "--structure", "pattern", "--json"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_command_starts_from_a_folder():
    cold = answer(command(*RUN, "--out", "first"))
    warm = answer(command(*RUN, "--delta", "0.002", "--start", "first"))
    assert warm["steps"] < cold["steps"] and warm["abscissa"] <= -0.002
    assert warm["distance"] == pytest.approx(load_result("first").distance, rel=0.02)
    assert_refused(command(*RUN, "--start", "nowhere"), "not a result folder")


def test_each_case_starts_from_its_neighbour(monkeypatch):
    stabilize, starts = api.stabilize, []

    def spy(*, start=None, **arguments):
        starts.append(start and (start.options["delta"], start.options["damping"], start.structure))
        return stabilize(start=start, **arguments)

    monkeypatch.setattr(api, "stabilize", spy)
    write_matrix("a.mtx", [[0.1, 1], [-2, 0.2]])
    plan = {"matrices": "a.mtx", "delta": [0.01, 0.02], "damping": [0.1, 0.2, 0.3]}
    plan |= {"structure": ["pattern", "diagonal"], "warm_start": True}
    rows = study.run(plan, "a.csv")
    chain = [(0.01, 0.1), (0.01, 0.2), (0.01, 0.1), (0.02, 0.1), (0.02, 0.2)]
    assert starts == [x and (*x, name) for name in plan["structure"] for x in (None, *chain)]
    assert f"started from the case {rows[0]['case']}" in rows[3]["message"]
    assert all(row["status"] == "stable" for row in rows)
    with pytest.raises(InputError, match="true or false"):
        study.run(plan | {"warm_start": "yes"}, "a.csv")


def test_a_sweep_of_the_radius_has_it_in_its_table_and_its_picture(tmp_path):
    """For a normal matrix, the radius is the distance of the spectrum from the axis."""
    write_matrix("a.mtx", np.diag([1.0, -2]))
    (tmp_path / "a.toml").write_text('matrices = "a.mtx"\nstability_radius = [0.1, 0.5]')
    heading = command("study", "a.toml").stdout.splitlines()[0].split()
    assert {"stability_radius", "radius_reached"} <= set(heading) and "options" not in heading
    for row, radius in zip(study.read("a.csv"), (0.1, 0.5), strict=True):
        assert row["stability_radius"] == radius == pytest.approx(row["radius_reached"], rel=0.02)
        assert row["distance"] == pytest.approx(1 + radius, rel=0.01)
    assert command("plot", "a.csv", "a.svg").returncode == 0
    assert "stability radius" in (tmp_path / "a.svg").read_text().lower()


def test_the_summary_gives_the_radius_or_the_best_one_reached():
    write_matrix("a.mtx", np.diag([1.0, -0.2]))
    write_matrix("first.mtx", np.diag([1.0, 0]))
    run = "stabilize", "a.mtx", "--mask", "first.mtx", "--stability-radius"
    assert "confirmed on the whole matrix" in command(*run, "0.1").stdout
    done = command(*run, "0.5")
    assert done.returncode == 1 and done.stdout.startswith("a.mtx: the stability radius was not")
    assert answer(command(*run, "0.5", "--json"), 1)["stability_radius"] == pytest.approx(0.2, 0.05)


def test_a_fragile_answer_gets_a_flag_that_makes_it_safer():
    write_matrix("a.mtx", [[0.1, 100], [0, 0.2]])
    run = "stabilize", "a.mtx", "--structure", "diagonal"
    advice = re.search(r"is fragile.*try (--stability-radius) (\S+)", command(*run).stdout, re.S)
    assert answer(command(*run, *advice.groups(), "--json"))["stability_radius"] >= float(advice[2])


def test_the_stored_study_of_a_family_is_known_to_be_complete(tmp_path):
    for suffix in (".toml", ".csv"):
        shutil.copy(SAMPLE.with_suffix(suffix), tmp_path)
    rows = study.run(SAMPLE.name + ".toml")
    assert rows == study.read(SAMPLE.with_suffix(".csv"))
    assert [row["radius_reached"] for row in rows] == pytest.approx([0.1, 0.2], rel=0.02)


@pytest.mark.petsc
def test_ranks_start_from_the_result_of_one_process():
    cold = answer(command(*RUN, "--out", "first"))
    warm = answer(mpirun(2, "real", *MODULE, *RUN, "--delta", "0.002", "--start", "first"))
    assert warm["distance"] == pytest.approx(cold["distance"], rel=0.02)
