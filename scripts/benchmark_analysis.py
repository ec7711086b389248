#!/usr/bin/env python3
"""Print the time and the accuracy of `margins` and `modes`, and the cost of the note on growth.

Times are processor seconds on one thread. The references use LAPACK alone: the radius comes from
the imaginary eigenvalues of a Hamiltonian matrix, and the growth from the matrix exponential.
"""

import argparse
from functools import partial
from unittest import mock

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from benchmark_support import heading, seconds, show
from threadpoolctl import threadpool_limits

import sparsestab
from sparsestab import gallery
from sparsestab.analysis.fragility import fragility

# The radius is known once a level this much lower, as a share, is nowhere attained.
LEVEL = 1e-4
# The exponential is sampled so many times in each doubling of the time.
PER_OCTAVE = 16


def shifted(A, shift):
    return sp.csr_array(A + shift * sp.dia_array((np.ones(A.shape[0]), 0), shape=A.shape))


def speed(m):
    A, (K, E) = gallery.brusselator(m), gallery.brusselator_fem(m)
    h = 1 / abs(A).sum(axis=1).max()
    step = {"region": "disc", "delta": h * 1e-3}
    models = {
        "finite differences": (lambda s: shifted(A, s), {}),
        "finite elements": (lambda s: K + s * E, {"mass": E}),
        "explicit step": (lambda s: shifted(h * shifted(A, s), 1), step),
    }
    heading("Brusselator", "n", "Shift", "Call", "Seconds", "Seconds of check", "Ratio")
    for name, (model, options) in models.items():
        unstable = {"modes": sparsestab.modes}
        if not options:
            unstable["modes, count=6"] = partial(sparsestab.modes, count=6)
        for shift, calls in ((-0.2, {"margins": sparsestab.margins}), (0, unstable)):
            B = model(shift)
            base = seconds(partial(sparsestab.check, B, **options))[0]
            for call, function in calls.items():
                taken = seconds(partial(function, B, **options))[0]
                times = f"{taken:.1f}", f"{base:.1f}", f"{taken / base:.2f}"
                show(name, f"{A.shape[0]:,}", shift, call, *times)


def dense_radius(A):
    """By the iteration of Boyd and Balakrishnan on the level sets of σ_min(A − iω·I)."""
    identity, values = np.eye(len(A)), la.eigvals(A)
    places, radius = values[[values.real.argmax()]].imag, np.inf
    while len(places):
        least = min(la.svdvals(A - 1j * place * identity)[-1] for place in places)
        if least > (1 - LEVEL) * radius:
            break
        radius, level = least, (1 - LEVEL) * least * identity
        values = la.eigvals(np.block([[A, -level], [level, -A.conj().T]]))
        crossings = np.sort(values[abs(values.real) < 1e-7 * abs(values).max()].imag)
        places = (crossings[1:] + crossings[:-1]) / 2
    return radius


def dense_growth(A):
    """A norm below 1 ends the search, since no later one can then exceed the peak."""
    stride, state, norms = la.expm(A / (PER_OCTAVE * la.norm(A, 2))), np.eye(len(A)), [1.0]
    while norms[-1] >= 1:
        if len(norms) > 2 * PER_OCTAVE and len(norms) % PER_OCTAVE == 1:
            stride = stride @ stride
        state = stride @ state
        norms.append(la.norm(state, 2))
    return max(norms)


def with_fast_mode(A):
    """A well-damped oscillator at the frequency 300 is weaker than any mode of A."""
    return sp.csr_array(sp.block_diag([A, np.array([[-0.5, 300 * 40], [-300 / 40, -0.5]])]))


def convection(n):
    """A wave packet grows in the middle quarter, although every eigenvalue is well damped."""
    gain = np.where(abs(np.arange(n) - n / 2) < n / 8, 0.25, -0.3)
    return sp.csr_array(sp.diags([1.9, gain - 2, 0.1], [-1, 0, 1], shape=(n, n)))


def accuracy(m):
    A = gallery.brusselator(m)
    nearest = sparsestab.stabilize(A, structure="pattern")
    models = {
        "Brusselator − 0.2·I": shifted(A, -0.2),
        "the same with a fast mode": with_fast_mode(shifted(A, -0.2)),
        "Brusselator, nearest on its pattern": nearest.to_matrix(),
        "convection": convection(m * m),
        "Grcar − 2.5·I": shifted(gallery.grcar(m * m), -2.5),
        "Grcar − 2·I": shifted(gallery.grcar(m * m), -2),
        "Smoke − (2.1 + 7i)·I": shifted(gallery.smoke(m * m), -2.1 - 7j),
    }
    heading("Model", "n", "Frequency", "Radius", "Error", "Growth", "Error")
    for name, B in models.items():
        found, cells = sparsestab.margins(B), []
        for figure, mark, reference in (
            (found.stability_radius, "≤ " * found.radius_is_bound, dense_radius),
            (found.growth, "≥ " * found.growth_is_bound, dense_growth),
        ):
            cells += [f"{mark}{figure:.4g}", f"{figure / reference(B.toarray()) - 1:+.2%}"]
        show(name, B.shape[0], f"{found.frequency:.4g}", *cells)


def note(m):
    """The share of a run that goes to the growth of the moved modes, and to a suggested radius."""
    spent = []

    def timed(*arguments):
        taken, found = seconds(partial(fragility, *arguments))
        spent.append(taken)
        return found

    problems = {
        "example()": (gallery.example(), "unstructured"),
        "grcar(20)": (gallery.grcar(20), "unstructured"),
        "brusselator(20)": (gallery.brusselator(20), "pattern"),
        f"brusselator({m})": (gallery.brusselator(m), "pattern"),
    }
    heading("Matrix", "Structure", "Growth of the moved modes", "Seconds", "Share of the note")
    for name, (A, structure) in problems.items():
        with mock.patch("sparsestab.api.answers.fragility", timed):
            taken, result = seconds(partial(sparsestab.stabilize, A, structure=structure))
        show(name, structure, f"{result.growth:.3g}", f"{taken:.2f}", f"{spent.pop() / taken:.1%}")


def main():
    parts = {"speed": speed, "accuracy": accuracy, "note": note}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--grid", type=int, default=224, help="points a side, for speed and note")
    parser.add_argument("--dense-grid", type=int, default=12, help="points a side, for accuracy")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for part in arguments.parts:
            parts[part](arguments.dense_grid if part == "accuracy" else arguments.grid)


if __name__ == "__main__":
    main()
