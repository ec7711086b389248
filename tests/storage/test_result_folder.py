import json

import numpy as np
import pytest
import scipy.sparse as sp
from answer_support import dense
from result_support import made_result

from sparsestab import InputError, load_result
from sparsestab.linalg.comm import SERIAL
from sparsestab.results.storage import Checkpoints, claim_folder, fingerprint
from sparsestab.results.storage.plain import to_plain


def edit(folder, **changes):
    path = folder / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("structure", ["unstructured", "symmetric", "pattern"])
@pytest.mark.parametrize(
    "field, scale, rank", [(float, 1e150, 3), (complex, 1e-150, 2), (float, 1.0, 0)]
)
def test_a_result_comes_back_unchanged(tmp_path, structure, field, scale, rank):
    saved = made_result(rank=rank, structure=structure, field=field, scale=scale)
    saved.save(tmp_path / "new" / "folder")
    loaded = load_result(tmp_path / "new" / "folder")
    for name, value in vars(saved).items():
        assert name.startswith("_") or to_plain(getattr(loaded, name)) == to_plain(value)
    assert np.array_equal(dense(loaded.to_matrix()), dense(saved.to_matrix()))
    assert loaded.largest_changes() == saved.largest_changes()
    assert loaded.history == saved.history and loaded.before.discs == saved.before.discs
    assert np.isnan(loaded.after.abscissa) and loaded.after.stable is None


def test_numpy_and_a_strict_json_reader_suffice(tmp_path):
    result = made_result(structure="pattern")
    result.save(tmp_path)
    manifest = json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    assert manifest["format_version"] == 3 and manifest["after"]["abscissa"] is None
    assert {path.name for path in tmp_path.iterdir()} == {"result.json", *manifest["files"]}
    assert np.array_equal(np.load(tmp_path / "U.npy"), result.U)
    parts = tuple(np.load(tmp_path / f"Delta_{part}.npy") for part in ("data", "indices", "indptr"))
    assert (sp.csr_array(parts) != result.perturbation()).nnz == 0


@pytest.mark.parametrize(
    "damage, cause",
    [
        (lambda f: (f / "result.json").unlink(), "no result.json"),
        (lambda f: (f / "result.json").write_text('{"format": "spars'), "not JSON"),
        (lambda f: (f / "result.json").write_text("[1]"), "not written by sparsestab"),
        (lambda f: (f / "V.npy").unlink(), "V.npy is missing"),
        (lambda f: (f / "U.npy").write_bytes((f / "U.npy").read_bytes()[:-8]), "U.npy is trunc"),
        (lambda f: np.save(f / "S.npy", np.eye(3)), "S.npy is truncated or altered"),
        (lambda f: edit(f, format_version=4), "format version 4.*upgrade"),
        (lambda f: edit(f, distance="far"), "distance cannot be"),
        (lambda f: edit(f, history=[{}]), "iteration is missing"),
        (lambda f: edit(f, n=13), "do not fit"),
        (lambda f: edit(f, files={"../U.npy": {}}), "not the name of an array"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, damage, cause):
    made_result().save(tmp_path)
    damage(tmp_path)
    with pytest.raises(InputError, match=cause):
        load_result(tmp_path)


def test_only_an_unfinished_result_of_the_same_matrix_is_replaced_unasked(tmp_path):
    (tmp_path / "notes.npy").write_text("mine")
    made_result(structure="pattern", finished=False).save(tmp_path)
    with pytest.raises(InputError, match="another matrix"):
        made_result(13).save(tmp_path)
    made_result(distance=2.0).save(tmp_path)
    assert not list(tmp_path.glob("Delta*"))
    with pytest.raises(InputError, match="finished result"):
        made_result().save(tmp_path)
    assert load_result(tmp_path).distance == 2
    made_result(13).save(tmp_path, overwrite=True)
    assert load_result(tmp_path).n == 13
    assert (tmp_path / "notes.npy").read_text() == "mine"


@pytest.mark.parametrize("name", ["U.npy", "result.json"])
def test_a_foreign_file_is_kept(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="overwrite"):
        made_result().save(tmp_path)
    with pytest.raises(InputError, match="overwrite"):
        claim_folder(tmp_path, SERIAL, resume=True, overwrite=False)
    assert (tmp_path / name).read_text() == "{}"


@pytest.mark.parametrize("content", ["nothing", "checkpoint", "unfinished", "finished"])
@pytest.mark.parametrize("resume, overwrite", [(False, False), (True, False), (False, True)])
def test_claiming_a_folder(tmp_path, content, resume, overwrite):
    result = made_result(finished=content == "finished")
    if content == "checkpoint":
        Checkpoints(tmp_path, result._matrix.layout, {}).write({}, {})
    elif content != "nothing":
        result.save(tmp_path)
    if overwrite or content == "nothing" or (resume and content != "finished"):
        claim_folder(tmp_path, SERIAL, resume=resume, overwrite=overwrite)
    else:
        with pytest.raises(InputError, match="a finished" if content == "finished" else "--resume"):
            claim_folder(tmp_path, SERIAL, resume=resume, overwrite=overwrite)


@pytest.mark.parametrize("path, cause", [("file", "not a folder"), ("file/below", "cannot write")])
def test_an_unusable_folder_is_refused_early(tmp_path, path, cause):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=cause):
        claim_folder(tmp_path / path, SERIAL, resume=False, overwrite=True)


def test_a_checkpoint_is_read_back_by_the_same_run_only(tmp_path):
    Z = made_result(field=complex)._delta
    identity = {"fingerprint": "abc", "options": {"delta": 1e-3, "seed": 0}}
    checkpoints = Checkpoints(tmp_path, Z.layout, identity)
    assert checkpoints.read() is None
    checkpoints.clear()
    checkpoints.write({"old": Z}, {})
    checkpoints.write({"best": Z}, {"upper": np.inf, "step": np.int64(4)})
    factors, state = checkpoints.read()
    assert state == {"upper": np.inf, "step": 4} and list(factors) == ["best"]
    assert all(np.array_equal(getattr(factors["best"], part), getattr(Z, part)) for part in "USV")
    other = Checkpoints(tmp_path, Z.layout, identity | {"options": {"delta": 0.5, "seed": 0}})
    with pytest.raises(InputError, match="run: delta was 0.001 and is now 0.5;"):
        other.read()
    (tmp_path / "checkpoint" / "best_V.npy").write_bytes(b"")
    with pytest.raises(InputError, match="damaged"):
        checkpoints.read()
    checkpoints.clear()
    assert not list(tmp_path.iterdir())


def test_the_fingerprint_sees_values_and_places_but_not_stored_zeros():
    A = made_result()._matrix
    nudged, swapped = A.data.copy(), A.data.copy()
    nudged[5] = np.nextafter(nudged[5], 2)
    swapped[[3, 4]] = swapped[[4, 3]]
    variants = [A, A.adjoint(), *map(A.with_data, (nudged, swapped, -A.data, 1j * A.data))]
    assert len({fingerprint(variant) for variant in variants}) == len(variants)
    assert fingerprint(A.widened(A.adjoint())) == fingerprint(A)
