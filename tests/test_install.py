"""The package as a user installs it: into a new venv, and run from another folder."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).resolve().parents[1]


def run(*command, cwd):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(project):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "dist", ".", cwd=project)
    (built,) = (project / "dist").glob("*.whl")
    return str(built)


def git_url(project):
    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    run("git", "init", cwd=project)
    run("git", "add", ".", cwd=project)
    run("git", *author, "commit", "--no-gpg-sign", "--message", "Copy", cwd=project)
    return f"git+{project.as_uri()}"


@pytest.mark.parametrize("package", [wheel, git_url])
def test_a_new_venv_runs_the_demo_problem(tmp_path, package):
    project, venv, elsewhere = tmp_path / "project", tmp_path / "venv", tmp_path / "elsewhere"
    shutil.copytree(ROOT / "sparsestab", project / "sparsestab")
    for name in ("pyproject.toml", "setup.cfg", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, project)
    elsewhere.mkdir()
    run(sys.executable, "-m", "venv", "--without-pip", venv, cwd=elsewhere)
    pip = sys.executable, "-m", "pip", "--python", venv / "bin" / "python"
    run(*pip, "install", "--no-compile", package(project), cwd=elsewhere)
    shutil.rmtree(project)

    command = venv / "bin" / "sparsestab"
    problem = "gallery:brusselator", "--structure", "pattern"
    answer = json.loads(run(command, "stabilize", *problem, "--json", cwd=elsewhere))
    assert answer["stable"] and answer["n"] == 800
    assert "NEP/rdb800l" in run(command, "collections", cwd=elsewhere)

    # Here the extras really are missing.
    for flags, advice in (
        (["--plot", "picture.png"], "pip install matplotlib"),
        (["--backend", "slepc"], "apt install"),
    ):
        done = subprocess.run(
            [command, "stabilize", *problem, *flags], cwd=elsewhere, capture_output=True, text=True
        )
        assert done.returncode == 2 and advice in done.stderr and "Traceback" not in done.stderr
