"""One Gibbs sweep at 25 × 48 × 7 × 288, three variables and rank 15, on simulated traffic.

The reference is the nine float32 matrix products over the data that any such sweep needs, by NumPy's BLAS on two
threads. Each candidate is timed in turn with it, and each figure is a median.
"""

import re
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.corridors import PAPER_STATIONS, PAPER_WEEKS
from sbrtf_cli.model.methods import Job
from sbrtf_cli.model.methods.sbrtf import pose
from sbrtf_cli.settings import load_settings
from sbrtf_cli.simulate.scenario import simulate_grid
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.screening import screen
from sbrtf_kernels import vector_math
from sbrtf_kernels.sampler import cells, states
from sbrtf_kernels.sampler.chain import Chain
from sbrtf_kernels.sampler.fit import start_chain
from sbrtf_kernels.workers import workers

RANK, ROUNDS = 15, 21
HOT_LOOPS = (
    vector_math.multiply,
    states.draw_states,
    cells.draw_clean,
    vector_math.scatter_normals,
)


def milliseconds(work: Callable[[], object], repeats: int = 10) -> float:
    spent = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        spent.append(time.perf_counter() - began)
    return 1e3 * statistics.median(spent)


def reference_ms(values: np.ndarray) -> float:
    data = np.nan_to_num(values).reshape(len(values), -1, values.shape[-1])
    rows, intervals = (np.ones((size, RANK), np.float32) for size in data.shape[1:])
    out = np.empty_like(data[0])
    with threadpool_limits(2, "blas"):
        spent = milliseconds(lambda: [(z.T @ rows, z @ intervals, np.matmul(rows, intervals.T, out=out)) for z in data])
    time.sleep(0.3)  # BLAS's threads spin for a while after their work
    return spent


def sweep_ms(chain: Chain, threads: int) -> float:
    with workers(threads) as each:
        return milliseconds(partial(chain.sweep, each))


def settled_chain(grid: Grid, preset: str) -> tuple[Chain, np.ndarray]:
    options = load_settings(preset).options
    problem = pose(grid, options, Job(holidays=np.zeros(grid.shape[1], bool)))
    with workers(2) as each:
        chain = start_chain(problem.values, problem.calendar, problem.model, RANK, 0, each)
        for _ in range(30):
            chain.sweep(each)
    return chain, problem.values


def with_missing(grid: Grid, share: float) -> Grid:
    """Blank cells at random. Scattered cells are the worst case, since nearly every vector then holds one."""
    lost = np.random.default_rng(0).random(grid.shape) < 1 - (1 - share) / grid.observed.mean()
    return replace(grid, values={name: np.where(lost, np.nan, cells) for name, cells in grid.values.items()})


def rivals(chain: Chain, values: np.ndarray) -> Iterator[dict]:
    from tensorly.decomposition import parafac, robust_pca

    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from sampler.naive import Twin

    reference = reference_ms(values)
    twin = Twin(values, chain.calendar, chain.model, chain.factors, chain.now.noise, 0)
    tensors = np.nan_to_num(values).reshape(len(values), PAPER_STATIONS, PAPER_WEEKS, 7, -1)
    timings = {"NumPy twin (field)": milliseconds(twin.sweep, 1)}
    for name, run in {
        "parafac": lambda n: [parafac(y, RANK, n_iter_max=n, init="random", tol=0, random_state=0) for y in tensors],
        "robust_pca": lambda n: [robust_pca(y, n_iter_max=n, verbose=0) for y in tensors],
    }.items():
        timings[f"TensorLy {name}, an iteration"] = (
            milliseconds(partial(run, 3), 1) - milliseconds(partial(run, 1), 1)
        ) / 2
    for name, spent in timings.items():
        yield {"name": name, "value": spent, "unit": "ms", "reference": reference}


def packed_share(kernel: numba.core.dispatcher.Dispatcher, chain: Chain) -> float:
    """Return the share of a kernel's float arithmetic that is packed, in freshly compiled x86 machine code."""
    fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)
    (signature, *_) = _signatures(kernel, chain)
    fresh.compile(signature)
    kinds = re.findall(r"\bv?(?:add|sub|mul|div|max|min|fn?m(?:add|sub)\d+)([ps])[sd]\b", fresh.inspect_asm(signature))
    return 100 * kinds.count("p") / len(kinds) if kinds else float("nan")


def _signatures(kernel: numba.core.dispatcher.Dispatcher, chain: Chain) -> list:
    """Return a subroutine's argument types. A cached caller never compiles it, so the first pass is compiled afresh."""
    if not kernel.signatures:
        scratch, keys = cells.new_scratch(chain.now), np.zeros((1, 1, 1), np.int64)
        arguments = 0, chain.cells, chain.chunks, chain.now, chain.sums, scratch, keys
        numba.jit(**cells.draw_site.targetoptions)(cells.draw_site.py_func).compile(tuple(map(numba.typeof, arguments)))
    return kernel.signatures


def measure(scratch: Path) -> Iterator[dict]:
    grid = screen(simulate_grid(stations=PAPER_STATIONS, weeks=PAPER_WEEKS, seed=101)[0])[0]
    for case in (grid, with_missing(grid, 0.1)):
        for preset in ("paper", "field"):
            chain, values = settled_chain(case, preset)
            rounds = [(reference_ms(values), sweep_ms(chain, 2), sweep_ms(chain, 1)) for _ in range(ROUNDS)]
            reference, two, one = np.median(rounds, axis=0)
            name = f"{preset}, {1 - case.observed.mean():.0%} missing"
            yield {"name": name, "value": two, "unit": "ms", "reference": reference}
            yield {"name": "  on one thread", "value": one, "unit": "ms", "reference": two}
    yield from rivals(chain, values)
    for kernel in HOT_LOOPS:
        yield {"name": f"vector arithmetic in {kernel.__name__}", "value": packed_share(kernel, chain), "unit": "%"}
