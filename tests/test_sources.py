import pytest

from sparsestab import gallery
from sparsestab.io import write_matrix
from sparsestab.linalg.comm import SERIAL
from sparsestab.runtime import sources
from sparsestab.runtime.models import Description, load_model

NOT_ONE_MATRIX_OF_ANY_SIZE = {"example", "brusselator_fem", "membrane", "membrane_dampers"}


@pytest.mark.parametrize("name", sorted(set(gallery.__all__) - NOT_ONE_MATRIX_OF_ANY_SIZE))
def test_a_gallery_source_equals_its_function(name):
    A = sources.load(f"gallery:{name}:3").local
    assert (getattr(gallery, name)(3) != A).nnz == 0
    if name != "brusselator3d":
        assert (sources.load(f"gallery:{name}").local != getattr(gallery, name)()).nnz == 0


def test_a_gallery_model_brings_its_mass_matrix_and_is_shifted_by_it():
    A, E = gallery.brusselator_fem(3)
    model = load_model(Description("gallery:brusselator_fem:3", shift=-2), SERIAL).first
    assert (model.A.local != A - 2 * E).nnz == 0 == (model.E.local != E).nnz
    other = Description("gallery:brusselator:3", mass="gallery:brusselator_fem:3")
    assert (load_model(other, SERIAL).first.E.local != E).nnz == 0
    assert load_model(Description("gallery:brusselator:3"), SERIAL).first.E is None


def test_a_rank_builds_its_own_rows_of_the_finite_elements():
    builders = gallery._brusselator_fem_rows, gallery._brusselator_mass_rows
    for rows, whole in zip(builders, gallery.brusselator_fem(4), strict=True):
        assert (rows(4, 6, 20) != whole[6:20]).nnz == 0 and rows(4, 6, 6).shape == (0, 32)


def test_the_shift_reaches_diagonal_entries_that_are_not_stored():
    A = sources.load("gallery:example", shift=-1.5).local
    assert (A.diagonal() == gallery.example().diagonal() - 1.5).all()


def test_a_file_comes_before_a_collection_of_the_same_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "NEP").mkdir()
    write_matrix("a.mtx", gallery.grcar(3))
    (tmp_path / "a.mtx").rename("NEP/rdb800l")
    assert sources.load("NEP/rdb800l").layout.n == 3
