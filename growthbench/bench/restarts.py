"""Begins a solver again from random points of the box until the budget is spent, and keeps its best answer."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from growthbench.bench.adapters.base import Adapter, Answers, Job, stacked
from growthbench.bench.referee import checked
from growthbench.bench.worker import heartbeat

_BETTER = 1 - 1e-9  # a smaller gain is rounding, for which an answer that converged is not given up


class Restarting(Adapter):
    def __init__(self, inner: Adapter) -> None:
        self.inner, self.watches = inner, inner.watches
        self.uses_device, self.compiles_once = inner.uses_device, inner.compiles_once

    def prepare(self, job: Job) -> Callable[[], Answers]:
        return partial(self._run, job, self.inner.prepare(job))

    def read(self, result: Answers, job: Job, count: int) -> Answers:
        return Answers(*(values[:count] for values in result))

    def compile_seconds(self) -> float:
        return self.inner.compile_seconds()

    def _run(self, job: Job, first: Callable[[], Answers]) -> Answers:
        """A compiled solver makes many attempts at once, which are then charged as if it had made them in turn."""
        best = Answers(*map(np.array, self.inner.read(first(), job, len(job.batch))))
        least = np.fmin(checked(job.batch, best, job.budget)[1], np.inf)
        spent, made = best.evaluations, np.ones(len(least), int)
        traces = [np.vstack(steps) for steps in zip(best.trace, np.c_[spent, least], strict=True)]
        goes_on = best.counted & (spent > 0) & (best.status != "error")
        while len(rows := np.flatnonzero(goes_on & (spent < job.budget))):
            likely = (job.budget - spent[rows]) / spent[rows] * made[rows]
            copies = np.clip(likely, 1, max(self.inner.side_by_side // len(rows), 1)).astype(int)
            members, places = np.repeat(rows, copies), np.concatenate([np.arange(count) for count in copies])
            again = replace(job, batch=job.batch.take(members), attempts=made[members] + places, spent=spent[members])
            again = replace(again, targets=None if job.targets is None else job.targets[members])
            more = self.inner.read(self.inner.prepare(again)(), again, len(members))
            rss, is_cut = checked(again.batch, more, job.budget)[1], np.zeros(len(least), bool)
            for i, row in enumerate(members.tolist()):
                # An attempt that does not fit is made again, first in its turn and knowing what is left.
                is_cut[row] |= not 0 < more.evaluations[i] <= job.budget - spent[row]
                if is_cut[row]:
                    goes_on[row] &= places[i] > 0
                    continue
                if rss[i] < _BETTER * least[row]:
                    least[row], traces[row] = rss[i], np.vstack([traces[row], more.trace[i] + [spent[row], 0]])
                    traces[row] = np.vstack([traces[row], [spent[row] + more.evaluations[i], rss[i]]])
                    for name in ("params", "status", "claimed", "message", "low", "high"):
                        getattr(best, name)[row] = getattr(more, name)[i]
                spent[row] += more.evaluations[i]
                made[row] += 1
            heartbeat()
        return best._replace(trace=stacked([steps[np.isfinite(steps[:, 0])] for steps in traces]))
