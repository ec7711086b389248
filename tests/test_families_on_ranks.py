"""Families, second-order models, radii and modes on two ranks, against one process and LAPACK."""

import sys

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from answer_support import abscissa, dense
from margin_support import dense_radius, oscillator, padded
from mpi_support import BUILDS, aborting_on_failure, mpirun
from test_second_order import abscissa as quadratic_abscissa
from test_second_order import chain

from sparsestab import (
    Family,
    Feedback,
    InputError,
    SecondOrder,
    check,
    gallery,
    load_result,
    modes,
    stabilize,
)
from sparsestab.backends.petsc import launch

SLEPC = {"backend": "slepc"}


@pytest.mark.petsc
@pytest.mark.parametrize("part", ["family", "second_order", "all_at_once", "modal"])
def test_on_two_ranks(part, tmp_path):
    done = mpirun(2, BUILDS[-1], __file__, part, tmp_path, timeout=400)
    assert done.returncode == 0 and "checks passed" in done.stdout, done.stdout + done.stderr


def whole(world, rows):
    return np.vstack(world.allgather(dense(rows)))


def family(world, folder):
    from backends.backend_checks import spread

    A = gallery.brusselator(6)
    B = sp.csr_array(A + 0.05 * np.eye(72))
    alone = stabilize(Family({"a": A, "b": B}), structure="pattern")
    members = Family({"a": spread(A, world, (0, 5, 72)), "b": B})
    result = stabilize(members, structure="pattern", out=folder, **SLEPC)
    assert result.stable and result.limiting == ("b",)
    assert result.distance == pytest.approx(alone.distance, rel=0.02)
    loaded = load_result(folder)
    for key, rows in result.to_model().items():
        assert abscissa(changed := whole(world, rows)) <= -1e-3
        assert np.array_equal(changed, dense(loaded.to_model()[key]))
    assert loaded.fingerprint == alone.fingerprint
    radii = (x.margins().stability_radius for x in (result, loaded))
    assert next(radii) == pytest.approx(next(radii), rel=0.02)
    for start in (alone, result):
        warm = stabilize(B, structure="pattern", start=start, **SLEPC)
        assert warm.history[0].distance == pytest.approx(start.distance, rel=0.05)
    with pytest.raises(InputError, match="same call"):
        check(Family([A, B][: 1 + (world.rank == 1)]), **SLEPC)
    with pytest.raises(InputError, match="member 1: .*finite"):
        check(Family([A, B * (np.nan if world.rank == 1 else 1)]), **SLEPC)


def second_order(world, folder):
    from backends.backend_checks import spread

    from sparsestab.backends.petsc.library import destroying
    from sparsestab.backends.petsc.matrices import to_mat

    splits = zip(map(sp.csr_array, chain(31)), [(0, 0, 31), (0, 30, 31), (0, 7, 31)], strict=True)
    with destroying(*(to_mat(spread(M, world, cuts).local, world) for M, cuts in splits)) as mats:
        report, alone = check(SecondOrder(*mats)), check(SecondOrder(*chain(31)))
    assert report.abscissa == pytest.approx(alone.abscissa) and report.ranks == 2
    assert [x.name for x in report.main_states] == [x.name for x in alone.main_states]
    for n, structure in ((3, "symmetric"), (31, "pattern")):
        model = SecondOrder(*chain(n), "CK")
        result = stabilize(model, structure=structure, out=folder, overwrite=True, **SLEPC)
        assert result.before.abscissa == pytest.approx(quadratic_abscissa(model))
        rows, loaded = result.to_model(), load_result(folder)
        changed = SecondOrder(*(whole(world, part) for part in (rows.M, rows.C, rows.K)))
        assert result.stable and quadratic_abscissa(changed) <= -1e-3
        assert dense(loaded.to_model().K) == pytest.approx(changed.K)
        assert result.largest_changes(1)[0].name == loaded.largest_changes(1)[0].name


def all_at_once(world, folder):
    """A radius and a damping ratio for a family with a neutral mode, by bounded, masked gains."""
    blocks = [la.block_diag(0, oscillator(-rate, 2, 2)) for rate in (0.1, 0.3)]
    members = [sp.block_diag([block, -3 * np.eye(140)], "csr") for block in blocks]
    B = np.eye(143, 2, -1)
    structure = Feedback(B, B.T, mask=np.eye(2), bounds=(np.diag([-0.25, -9]), 0))
    options = {"structure": structure, "neutral": 1, "damping": 0.02, "stability_radius": 0.1}
    assert not stabilize(Family(members), out=folder, max_iterations=1, **options, **SLEPC).finished
    result = stabilize(Family(members), out=folder, resume=True, **options, **SLEPC)
    K = load_result(folder).parameters
    assert result.stable and result.limiting == (1,) and K[0, 0] == -0.25 and not K[0, 1]
    assert dense_radius(blocks[1][1:, 1:] + K)[0] == pytest.approx(0.1, rel=0.02)
    assert result.margins().stability_radius == pytest.approx(0.1, rel=0.02)


def modal(world, folder):
    A = padded(oscillator(-0.2, 1, 5), 2100)
    result = stabilize(A, structure="modal", **SLEPC)
    assert result.stable and result.after.computed[0].imag ** 2 == pytest.approx(1)
    assert result.distance == pytest.approx(0.201 * 2**0.5, rel=1e-3)
    first, second = modes(sp.block_diag([A, [[-0.5]]]), count=2, **SLEPC)
    assert (first.eigenvalue, second.eigenvalue) == pytest.approx((0.2 + 1j, -0.5))
    assert second.main_states(1) == [(2100, pytest.approx(1))]


if __name__ == "__main__":
    with aborting_on_failure(launch.world()):
        globals()[sys.argv[1]](launch.world(), sys.argv[2])
    print("checks passed")
