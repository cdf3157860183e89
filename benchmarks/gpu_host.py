"""What the host spends on a GPU's fit, whatever the card: the GPU's code path, with programs that answer at once.

    python benchmarks/gpu_host.py

Each program runs once, on the CPU, and after that repeats its answer. The upload is left to the device too.
"""

import time
from dataclasses import replace

import jax
import numpy as np

import growthbench as gb
from growthbench import api
from growthbench.engine import chunks, memory
from growthbench.engine.devices import place

CURVES, ROUNDS = 2**20, 9


class Stub:
    answers = {}  # noqa: RUF012

    def __init__(self, *key):
        self.key, self.program = key[:2], compiled(*key)
        self.out_info = self.program.out_info

    def __call__(self, *arguments):
        if self.key not in self.answers:
            packed, unfinished = self.program(*arguments)
            self.answers[self.key] = (
                jax.device_get(packed),
                None if unfinished is None else np.zeros(len(unfinished), bool),
            )
        return self.answers[self.key]


def milliseconds(call):
    seconds = []
    for _ in range(ROUNDS + 1):
        began = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - began)
    return 1000 * np.median(seconds[1:])


if __name__ == "__main__":
    t, y, _ = gb.dynamics.draw("logistic", curves=CURVES)
    compiled, chunks.compiled = chunks.compiled, Stub
    api.place = lambda _: replace(place("cpu"), memory=2**36)
    on_device = memory.Resident.sent(y, api.place(None))
    memory.Resident.sent = lambda *_: on_device
    for method in ("lm", "auto"):
        fit = milliseconds(lambda method=method: gb.fit(t, y, method=method)["rss"])
        table = milliseconds(lambda method=method: gb.fit(t, y, method=method).to_polars())
        print(f"{method}: {fit:.0f} ms for {CURVES:,} curves, and {table:.0f} ms with the table")
