"""The manual's examples run, its links resolve, and it names all that is public."""

import ast
import dataclasses
import doctest
import importlib
import inspect
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse.linalg
from command_support import command
from mpi_support import mpirun

import sparsestab

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = Path(sparsestab.__file__).parent
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def prose_of(page):
    return FENCE.sub("", text_of(page))


def examples(page):
    """Each fenced block's language and code, padded so that tracebacks give the page's lines."""
    text = text_of(page)
    for block in FENCE.finditer(text):
        yield block[1], "\n" * text.count("\n", 0, block.start(2)) + block[2]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def unnamed(names, page):
    """The names that start no code span of the page."""
    return set(names) - set(re.findall(r"`(\w+)[^`]*`", prose_of(page)))


def public_members(cls):
    names = [field.name for field in dataclasses.fields(cls)] + list(vars(cls))
    return [name for name in names if not name.startswith("_")]


def has_examples(page):
    return any(language in ("python", "sh") for language, _ in examples(page))


def recipe(page, name):
    """A function that the page defines, with the page's imports but none of its runs."""
    code = "".join(code for language, code in examples(page) if language == "python")
    tree, namespace = ast.parse(code), {}
    kinds = ast.Import, ast.ImportFrom, ast.FunctionDef
    tree.body = [node for node in tree.body if isinstance(node, kinds)]
    exec(compile(tree, page, "exec"), namespace)
    return namespace[name]


# The example of the page on clusters needs MPI, and has a test of its own.
@pytest.mark.parametrize("page", [p for p in PAGES if has_examples(p) and p != "docs/clusters.md"])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, count = {}, 0
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, ROOT / page, "exec"), namespace)
            count += 1
        elif language == "sh":
            for arguments in re.findall(r"^sparsestab (.*)$", code, re.MULTILINE):
                done = command(*shlex.split(arguments, comments=True))
                assert done.returncode == 0, f"{arguments}\n{done.stdout}{done.stderr}"
                count += 1
    assert count


@pytest.mark.slow
def test_the_recipe_for_a_fit_gives_a_close_and_bounded_forecast(matrices):
    data = scipy.io.loadmat(matrices / "discrete" / "video_dmd20.mat")
    A, X, Y = (data[name] for name in "AXY")
    result = recipe("docs/fits.md", "keep_fit")(A, X)
    states = recipe("docs/fits.md", "forecast")(result.to_matrix(), X[:, 0], 2000)
    assert result.stable
    assert np.linalg.norm(states[:, : Y.shape[1]] - Y) <= 0.036 * np.linalg.norm(Y)
    largest = np.linalg.norm(np.hstack([X, Y]), axis=0).max()
    assert np.linalg.norm(states, axis=0).max() <= 1.2 * largest


@pytest.mark.slow
def test_the_recipe_for_a_network_cuts_few_links(matrices):
    A = sparsestab.read_matrix(matrices / "discrete" / "openflights.mtx.gz") / 45
    rest, cuts = recipe("docs/modes.md", "cut_links")(A, batch=20)
    assert A.count_nonzero() - rest.count_nonzero() == len(cuts) <= 2750
    assert abs(scipy.sparse.linalg.eigs(rest, 1, v0=np.ones(A.shape[0]))[0][0]) < 0.999


@pytest.mark.petsc
def test_the_mpi_program_runs(tmp_path):
    (code,) = [code for language, code in examples("docs/clusters.md") if language == "python"]
    done = mpirun(2, "complex", "-c", code, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.split()[:2] == ["True", "2"]


def test_docstring_examples_run():
    paths = [path for path in PACKAGE.rglob("*.py") if b">>> " in path.read_bytes()]
    assert paths
    for path in paths:
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        with np.printoptions(legacy=False):  # pyYeti, which other tests import, changes this.
            outcome = doctest.testmod(importlib.import_module(".".join(parts)), verbose=False)
        assert outcome.attempted and not outcome.failed, path


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!https?://)([^)\s]+)\)", prose_of(page)):
        name, _, anchor = link.partition("#")
        target = (ROOT / page).parent / name if name else ROOT / page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_lists_every_page():
    assert not [page for page in PAGES[1:] if f"]({page})" not in text_of("README.md")]


@pytest.mark.parametrize("suffix", ["", ".collections", ".gallery", ".io", ".plots", ".study"])
def test_the_api_page_has_every_public_name(suffix):
    assert not unnamed(importlib.import_module("sparsestab" + suffix).__all__, "docs/api.md")


@pytest.mark.parametrize(
    "name",
    [
        *("stabilize", "check", "margins", "modes", "inner_iteration", "read_matrix"),
        *("Family", "SecondOrder", "Feedback", "Parameters"),
    ],
)
def test_the_api_page_has_every_argument(name):
    (arguments,) = re.findall(rf"^\| `{name}\((.*?)\)`", text_of("docs/api.md"), re.MULTILINE)
    documented = re.findall(r"(?:^|, )\**(\w+)", arguments)
    assert documented == list(inspect.signature(getattr(sparsestab, name)).parameters)


def test_the_api_page_has_every_option_with_its_default():
    rows = re.findall(r"^\| `(\w+)` \| `([^`]*)` \|(.*)$", text_of("docs/api.md"), re.MULTILINE)
    table = {name: (default, meaning) for name, default, meaning in rows}
    for option in dataclasses.fields(sparsestab.Options):
        default, meaning = table[option.name]
        assert default == repr(option.default).replace("'", '"'), option.name
        for choice in option.metadata.get("choices", ()):
            assert json.dumps(choice) in default + meaning, option.name


@pytest.mark.parametrize("name", ["Result", "Report", "Margins", "Mode", "Step"])
def test_every_attribute_is_described(name):
    assert unnamed(public_members(getattr(sparsestab, name)), "docs/results.md") <= {"of_family"}


@pytest.mark.parametrize("name", ["stabilize", "check", "margins", "modes", "plot"])
def test_every_flag_that_is_no_option_is_described(name):
    flags = set(re.findall(r"--([a-z-]+)", command(name, "--help").stdout))
    options = {option.name.replace("_", "-") for option in dataclasses.fields(sparsestab.Options)}
    described = set(re.findall(r"`--([a-z-]+)", prose_of("docs/command-line.md")))
    assert flags and flags <= options | described


def source_text():
    return "".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))


def test_the_pages_that_the_code_names_exist():
    named = set(re.findall(r"docs/[\w-]+\.md", source_text()))
    assert named and named <= set(PAGES)


@pytest.mark.parametrize("page", ["docs/verdict.md", "docs/models.md"])
def test_quoted_messages_are_in_the_code(page):
    tables = re.findall(r"^\| `\w+` says \|.*\n.*\n((?:\|.*\n)+)", text_of(page), re.MULTILINE)
    quotes, source = re.findall(r"^\| (.*?) \|", "".join(tables), re.MULTILINE), source_text()
    assert quotes and not [quote for quote in quotes if quote not in source]
