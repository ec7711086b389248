"""Every release must open the files in data/formats. Add samples there, and never remake them."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from sparsestab import Family, Parameters, gallery, load_result, margins, stabilize, study
from sparsestab.results.storage import Checkpoints
from sparsestab.results.storage.bundle import FORMAT_VERSIONS

SAMPLES = Path(__file__).parents[2] / "data" / "formats"


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "formats")


def assert_holds(record, stored):
    """Each stored value comes back, whatever a later release has added."""
    if not isinstance(stored, dict):
        assert (list(record) if isinstance(record, tuple) else record) == stored
        return
    for name, value in stored.items():
        found = record[name] if isinstance(record, dict) else getattr(record, name)
        if isinstance(value, dict):
            assert_holds(found, value)
        elif isinstance(value, list):
            for item, content in zip(found, value, strict=True):
                assert_holds(item, content)
        elif value is None and isinstance(found, float):
            assert np.isinf(found) if name == "horizon" else np.isnan(found), name
        else:
            assert found == value, name


def assert_whole(result, stored, arrays):
    envelope = "format", "format_version", "sparsestab_version", "sparse", "files"
    apart = "members", "named", "families", "state"
    assert_holds(result, {name: x for name, x in stored.items() if name not in envelope + apart})
    assert result._state == stored.get("state", {})
    members = zip(result.named_members, stored.get("members", ()), strict=True)
    for k, ((key, member), entry) in enumerate(members):
        assert (key, key in result.limiting) == (entry["key"], entry["limiting"])
        prefix = f"member{k}_"
        own = {x.removeprefix(prefix): arrays.pop(x) for x in list(arrays) if x.startswith(prefix)}
        assert_whole(member, entry["result"], own)
    owners = {"": result, "before": result.before, "after": result.after, "group": result._group}
    owners |= {"factors": result._factors, "E": result._mass and result._mass.local}
    for letter, (old, Delta) in result._all_terms.items():
        owners |= {letter: old.local, "Delta" + letter.strip("A"): getattr(Delta, "local", Delta)}
    for file, array in arrays.items():
        owner, _, name = file.rpartition("_")
        assert np.array_equal(getattr(owners[owner], name), array, equal_nan=True), file


@pytest.mark.parametrize("folder", sorted(SAMPLES.glob("result*")), ids=lambda path: path.name)
def test_a_result_comes_back_whole(folder):
    arrays = {path.stem: np.load(path) for path in folder.glob("*.npy")}
    assert_whole(load_result(folder), json.loads((folder / "result.json").read_bytes()), arrays)


def test_the_version_that_is_written_has_a_sample():
    for kind, version in FORMAT_VERSIONS.items():
        manifests = (json.loads(path.read_bytes()) for path in SAMPLES.rglob(f"{kind}.json"))
        assert {x["format_version"] for x in manifests} == set(range(1, version + 1))


def test_a_result_of_version_1_has_no_mass_matrix_and_no_horizon():
    result = load_result(SAMPLES / "result")
    assert result._mass is None and result.after.horizon == np.inf
    B = result.to_matrix().toarray()
    assert np.linalg.norm(B - gallery.brusselator(2)) == pytest.approx(result.distance)
    assert np.linalg.eigvals(B).real.max() == pytest.approx(result.abscissa)


def test_the_checkpoint_comes_back_whole_and_can_be_resumed(copy):
    folder = copy / "result"
    earlier = load_result(folder)
    stored = json.loads((folder / "checkpoint" / "checkpoint.json").read_bytes())
    with_new_option = stored["identity"] | {"max_time": None}
    factors, state = Checkpoints(folder, earlier._matrix.layout, with_new_option).read()
    assert state == stored["state"]
    for name in "USV":
        array = np.load(folder / "checkpoint" / f"current_{name}.npy")
        assert np.array_equal(getattr(factors["current"], name), array)

    options = earlier.options | {"max_iterations": None}
    result = stabilize(
        gallery.brusselator(2), structure="pattern", out=folder, resume=True, **options
    )
    assert result.finished and result.stable and result.history[:4] == earlier.history


def test_a_run_of_the_earlier_subspace_method_opens_and_resumes(copy):
    folder, A = copy / "result-subspace", gallery.grcar(3)
    earlier = load_result(folder)
    assert (earlier.method, earlier.finished, earlier.robustness) == ("subspace", False, None)
    result = stabilize(A, out=folder, resume=True)
    assert result.converged and result.history[:3] == earlier.history
    assert np.linalg.eigvals(result.to_matrix()).real.max() <= -1e-3
    assert result.distance <= earlier.distance * (1 + 1e-14)  # It is at the minimum already.


def test_a_run_with_a_mass_matrix_and_a_damping_ratio_resumes(copy):
    folder, (A, E) = copy / "result-mass", gallery.brusselator_fem(1)
    earlier = load_result(folder)
    result = stabilize(A, mass=E, damping=0.1, structure="pattern", out=folder, resume=True)
    assert result.converged and result.history[:3] == earlier.history
    assert result.fingerprint == earlier.fingerprint
    values = np.linalg.eigvals(np.linalg.solve(E.toarray(), result.to_matrix().toarray()))
    assert (-values.real >= 0.1 * abs(values)).all()


def test_a_family_with_bounds_and_a_neutral_mode_resumes(copy):
    """The trace of the heavy member's oscillator, 0.6 − p₁ − p₂, must fall to −2δ."""
    folder, rates = copy / "result-family", {"light": 0.1, "heavy": 0.3}
    earlier = load_result(folder)
    model = Family({key: [[0, 1, 0], [0, x, 1], [0, -4, x]] for key, x in rates.items()})
    terms = {"first": np.diag([0, -1, 0]), "second": np.diag([0, 0, -1])}
    structure = Parameters(terms, bounds=(0, [0.2, 5]))
    result = stabilize(model, structure=structure, neutral=1, out=folder, resume=True)
    assert result.converged and result.history[:2] == earlier.history
    assert result.parameters == pytest.approx([0.2, 0.402], rel=0.01)


def test_a_run_with_a_stability_radius_resumes(copy):
    folder, keywords = copy / "result-radius", {"structure": "pattern", "stability_radius": 0.1}
    earlier = load_result(folder)
    result = stabilize(gallery.grcar(3), out=folder, resume=True, **keywords)
    assert result.converged and result.history[:4] == earlier.history
    assert margins(result.to_matrix()).stability_radius == pytest.approx(0.1, rel=0.02)


def test_a_result_with_its_group_is_restored_as_a_start():
    earlier = load_result(SAMPLES / "result-group")
    result = stabilize(gallery.grcar(3), structure="pattern", delta=2e-3, start=earlier)
    assert result.converged and result.distance == pytest.approx(earlier.distance, rel=0.01)
    assert "restore" not in {step.phase for step in result.history}


def test_a_second_order_result_gives_its_model():
    result = load_result(SAMPLES / "result-second-order")
    model, K = result.to_model(), np.array([[3, -1], [-1, 2]])
    changes = model.C - np.diag([-0.2, 0.1]), model.K - K
    assert np.linalg.norm(changes) == pytest.approx(result.distance)
    bottom = -np.hstack([model.K, model.C]) / model.M.diagonal()[:, None]
    values = np.linalg.eigvals(np.vstack([np.eye(2, 4, 2), bottom]))
    assert values.real.max() == pytest.approx(result.abscissa)


def test_a_study_of_mass_matrices_and_regions_is_known_to_be_complete(copy):
    assert study.run(copy / "study-models.toml") == study.read(SAMPLES / "study-models.csv")


def test_the_study_is_known_to_be_complete_and_can_be_extended(copy):
    solved, failed = study.run(copy / "study.toml")
    assert (copy / "study.csv").read_bytes() == (SAMPLES / "study.csv").read_bytes()
    header, first, _ = (SAMPLES / "study.csv").read_text().splitlines()
    written = first.replace('"stable, and converged"', "message").split(",")
    for name, cell in zip(header.split(","), written, strict=True):
        if name != "message":
            assert str(solved[name]).lower() == (cell.lstrip("'") or "none"), name
    assert solved["message"] == "stable, and converged"
    assert (failed["status"], failed["distance"]) == ("failed", None)
    (added,) = study.run({"matrices": "gallery:grcar:1"}, copy / "study.csv")
    assert study.read(copy / "study.csv") == [solved, failed, added]


def test_the_samples_name_no_folder():
    for pattern in ("*.json", "*.csv", "*.toml"):
        for path in SAMPLES.rglob(pattern):
            assert not re.search(r"/|\\(?!u)", path.read_text()), path.name
