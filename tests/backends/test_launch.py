import subprocess
import sys

import pytest

from sparsestab.backends.petsc import launch
from sparsestab.errors import InputError

STEP = {"SLURM_STEP_NUM_TASKS": 8, "SLURM_PROCID": 5, "SLURM_NTASKS": 16}


@pytest.mark.parametrize(
    ("variables", "place"),
    [
        ({}, (1, 0)),
        ({"OMPI_COMM_WORLD_SIZE": 4, "OMPI_COMM_WORLD_RANK": 3, "PMIX_RANK": 3}, (4, 3)),
        ({"PMI_SIZE": 2, "PMI_RANK": 1}, (2, 1)),
        ({"PMI_SIZE": "many", "PMI_RANK": 1}, (1, 0)),
        ({**STEP, "SLURM_STEP_ID": 0}, (8, 5)),
        ({**STEP, "OMPI_COMM_WORLD_SIZE": 32, "OMPI_COMM_WORLD_RANK": 9}, (32, 9)),
        ({**STEP, "SLURM_STEP_ID": 4294967290}, (1, 0)),
        ({"SLURM_NTASKS": 16, "SLURM_PROCID": 0}, (1, 0)),
    ],
)
def test_the_place_comes_from_the_launcher(monkeypatch, variables, place):
    for name in filter(None, (*sum(launch.LAUNCHERS, ()), "SLURM_STEP_ID")):
        monkeypatch.delenv(name, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    assert (launch.ranks(), launch.rank()) == place


@pytest.mark.parametrize("around", [{}, {"SLURM_STEP_NUM_TASKS": 1, "SLURM_PROCID": 0}])
@pytest.mark.parametrize("own", [0, 3])
@pytest.mark.parametrize("name", ["PMI_ID", "PALS_RANKID"])
def test_launchers_that_announce_no_size(monkeypatch, name, own, around):
    port = {"PMI_PORT": "localhost:1"} if name == "PMI_ID" else {}
    for variable, value in {name: own, **port, **around}.items():
        monkeypatch.setenv(variable, str(value))
    assert launch.rank() == own and launch.has_peers() and not launch.is_unconnected()


def test_an_unknown_build(monkeypatch):
    monkeypatch.setenv("SPARSESTAB_PETSC", "quad")
    with pytest.raises(InputError, match="real or complex"):
        launch.world()


def test_asking_loads_no_library():
    code = (
        "import sys, sparsestab.backends.scipy; from sparsestab.backends.petsc import launch;"
        "assert not launch.is_mat([[1]]) and launch.ranks() == 1;"
        "assert not {'petsc4py', 'slepc4py', 'mpi4py', 'pyamg'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
