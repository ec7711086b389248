"""The stable iterates that are kept in case the nearest one fails."""

from dataclasses import replace

import numpy as np

from sparsestab import gallery, stabilize
from sparsestab.methods import candidates
from sparsestab.methods.candidates import Candidates


def test_a_close_rival_stays_when_memory_holds_only_a_few(monkeypatch):
    offered, waiting, keep = [], [], Candidates.keep

    def spy(self, iterate):
        keep(self, iterate)
        offered.append(iterate.change.norm)
        waiting[:] = [other.change.norm for other in self.waiting]

    monkeypatch.setattr(Candidates, "keep", spy)
    monkeypatch.setattr(candidates, "RESERVE_BYTES", 2e4)
    stabilize(gallery.example())
    assert 3 < len(waiting) < len(offered) / 3
    assert (waiting[0], waiting[-1]) == (min(offered), max(offered))
    assert np.any(np.array(waiting[1:]) < 1.03 * waiting[0])


def test_failures_of_the_first_order_model_do_not_skip_an_exact_answer(monkeypatch):
    """A first-order rival just below the exact model's best fails, as it has changed nothing."""
    cold, search = stabilize(gallery.example()), Candidates.search

    def with_rival(self, mend=False, limit=np.inf):
        if mend:
            best = self.waiting[0]
            empty = replace(best.change, factors=0.0 * best.change.factors)
            self.waiting.insert(0, replace(best, change=empty, pairs=(), exact=False))
        return search(self, limit=limit)

    monkeypatch.setattr(Candidates, "search", with_rival)
    assert stabilize(gallery.example()).distance == cold.distance
