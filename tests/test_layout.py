"""The rules of docs/code-map.md that a program can check."""

import ast
import graphlib
from pathlib import Path

import sparsestab

PACKAGE = Path(sparsestab.__file__).parent
# Each may import only those before it.
LAYERS = [
    *("version", "errors", "options", "gallery", "linalg", "io", "collections", "problem"),
    *("models", "results", "backends", "spectrum", "runtime", "analysis", "methods", "api"),
    *("study", "plots", "cli", "__main__"),
]


def imports():
    """For each module, those of the package that it imports, inside functions too."""
    paths = {
        path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = module[: -node.level] + tuple(filter(None, (node.module or "").split(".")))
                for alias in node.names:
                    named = (*base, alias.name)
                    places = named, (*named, "__init__"), base, (*base, "__init__")
                    graph[module].add(next(place for place in places if place in paths))
    return graph


def test_there_is_no_import_cycle():
    graph = imports()
    assert ("runtime", "setup") in graph[("api", "stabilizing")]
    graphlib.TopologicalSorter(graph).prepare()


def test_imports_point_one_way():
    upwards = [
        (module, target)
        for module, targets in imports().items()
        for target in targets
        if module != ("__init__",) and LAYERS.index(target[0]) > LAYERS.index(module[0])
    ]
    assert not upwards


def test_the_numerical_packages_know_nothing_of_files_or_other_packages_objects():
    numerical = ("linalg", "problem", "backends", "spectrum", "analysis", "methods")
    for module, targets in imports().items():
        used = {target for target in targets if target[0] in ("io", "collections", "models")}
        if module[0] in numerical:
            assert not used, module
        elif module[0] == "results":
            writers = {("io", "_files"), ("io", "_lock")} if module[1] == "storage" else set()
            assert used <= writers, module
