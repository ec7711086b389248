"""The stable iterates that are kept in case the nearest one fails."""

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
