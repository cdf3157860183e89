"""Compiles the GPU's programs for a card that is not there, and prints their kernels and memory.

    python benchmarks/gpu_check.py TARGET.txtpb [METHOD ...]

TARGET describes the card in XLA's target-config format. JAX's CUDA plugin and ptxas must be installed; no driver is
needed. Exits with 1 if a program calls LAPACK, cuSOLVER or the host, or does not fit the card.
"""

import argparse
import os
import re
import sys
from pathlib import Path

os.environ["JAX_PLATFORMS"] = "cpu"

from dataclasses import replace

import numpy as np
from gpu_lowering import gpu_programs, stage_tasks
from jax.experimental import topologies

from growthbench.arguments import resolve_given, resolve_method, resolve_model
from growthbench.core.curves import Curves
from growthbench.default.examine import Automatic, Examine
from growthbench.engine.batch import Batch
from growthbench.engine.devices import Placement
from growthbench.engine.programs import own_settings
from growthbench.models.baseline import WithBaseline
from growthbench.problem import FitSpec
from growthbench.stats.summary import Summarise
from growthbench.stats.uncertainty import Trust

FORBIDDEN = re.compile(r"lapack|solver|magma|triangular|cholesky|getrf|callback", re.IGNORECASE)
NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "opt-barrier"}
CALLERS = {"while", "conditional", "call"}
JAX_SHARE = 0.75  # of a card's memory, which is what JAX takes by default


def computations(hlo):
    """The instructions of each computation of a compiled module, as (operation, line). The entry is "ENTRY"."""
    found, current = {}, []
    for line in hlo.splitlines():
        if header := re.match(r"(ENTRY|%?[\w.-]+) .*\{$", line):
            current = found[header[1].lstrip("%")] = []
        elif operation := re.search(r"^\s.*? = .*?[\])}] ([a-z][\w-]*)\(", line):
            current.append((operation[1], line))
    return found


def callees(line):
    named = re.findall(r"(?:body|condition|to_apply|_computations?)=\{?([^}\s]+(?:, %[\w.-]+)*)", line)
    return [name for names in named for name in re.findall(r"[\w.-]+", names)]


def kernels(module, name):
    """(kernels that a computation launches once, kernels in one step of each of its loops, inner loops unrolled)."""
    once, loops = 0, []
    for operation, line in module[name]:
        if operation not in CALLERS:
            once += operation not in NO_KERNEL and not operation.endswith("-done")
            continue
        inner = [kernels(module, callee) for callee in callees(line)]
        count, nested = sum(own for own, _ in inner), [loop for _, found in inner for loop in found]
        trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
        if operation == "while" and not trips:
            loops += [count, *nested]
        else:
            once, loops = once + count * int(trips[1] if trips else 1), loops + nested
    return once, loops


def tasks(method, batch):
    """(label, task, params, extra) for each stage of a method. "table" stands for the other columns of the results."""
    if method == "table":
        params = np.zeros((len(batch), len(batch.spec.model.names)))
        yield "table", Summarise(Trust.NOTHING, 0), params, params[:, 0]
        return
    for task, params in stage_tasks(resolve_method(method), batch):
        stage = task.estimator
        name = "steep " * getattr(stage, "steep_only", False) + type(stage).__name__.lower()
        yield method if str(stage) == method else f"{method}: {name}", task, params, None
    if method == "auto":
        zeros = np.zeros(len(batch))
        yield (
            "auto: examine",
            Examine(Automatic(True, True, True), False, True, False),
            None,
            (zeros, (zeros,) * 2, zeros > 0),
        )


def check(method, batch, placement):
    """Prints a row for each program, and returns what is wrong."""
    faults = []
    for label, task, params, extra in tasks(method, batch):
        has_baseline = isinstance(task, Examine)
        own = batch.under(replace(batch.spec, model=WithBaseline(batch.spec.model))) if has_baseline else batch
        for plan, function, shapes in gpu_programs(task, own, params, extra, placement):
            with own_settings():
                program = function.lower(*shapes).compile()
            hlo, memory = program.as_text(), program.memory_analysis()
            once, loops = kernels(computations(hlo), "ENTRY")
            calls = sorted(set(re.findall(r'custom_call_target="([^"]+)"', hlo)))
            size = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
            per_number = size / (plan.tile * task.footprint(batch.curves.lengths[0]))
            steps = ", ".join(map(str, loops)) or "no loop"
            cells = label, f"{plan.tile:,}", steps, once, f"{size / 2**20:,.0f}", f"{per_number:.1f}", ", ".join(calls)
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)
            faults += [f"{label} calls {call}" for call in calls if FORBIDDEN.search(call)]
            if size * placement.threads > placement.memory:
                faults.append(f"{label} does not fit the card")
    return faults


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("target", type=Path)
    parser.add_argument("methods", nargs="*", default=["lm", "auto", "enumeration", "pso", "table"])
    parser.add_argument("--model", default="logistic")
    parser.add_argument("--curves", type=int, default=1_000_000)
    parser.add_argument("--points", type=int, default=32)
    parser.add_argument("--dtype", default="float64")
    given = parser.parse_args()
    try:
        target = given.target.read_text()
        devices = topologies.get_topology_desc("t", "cuda", target_config=target, topology="1x1x1").devices
    except (OSError, RuntimeError) as error:
        sys.exit(f"Cannot set up the target. It needs the packages jax-cuda13-plugin and nvidia-cuda-nvcc. {error}")
    placement = Placement(tuple(devices), int(JAX_SHARE * int(re.search(r"device_memory_size: (\d+)", target)[1])))
    model = resolve_model(given.model, False)
    curves = Curves.from_arrays(np.arange(given.points), np.zeros((given.curves, given.points)))
    batch = Batch(
        curves, FitSpec(model, dtype=given.dtype), resolve_given(model, len(curves), None, None, None), 0, placement
    )

    print(f"{devices[0].device_kind}: {given.curves:,} {given.model} curves of {given.points} points, {given.dtype}\n")
    print("| program | curves in a chunk | kernels per step | other kernels | MB | bytes per number | library calls |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | --- |")
    faults = [fault for method in given.methods for fault in check(method, batch, placement)]
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main()
