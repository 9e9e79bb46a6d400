"""What a run says of its chain: the ranks, and whether it converged."""

import logging
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from sbrtf_cli.model.methods.sbrtf.options import Options
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.convergence import drift, effective_size, has_converged, split_r_hat

if TYPE_CHECKING:
    from sbrtf_kernels.sampler.fit import Posterior

log = logging.getLogger(__name__)


def diagnose(grid: Grid, options: Options, posterior: "Posterior", warn: bool) -> dict[str, Any]:
    names = ["flagged_share", *(f"{name}_noise" for name in grid.values)]
    traces = {name: _convergence(trace) for name, trace in zip(names, posterior.traces.T, strict=True)}
    poor = [name for name, figures in traces.items() if not figures["settled"]]
    if poor and warn:
        log.warning(
            "%s: the sampler has not converged (split R-hat %s). Weak events may change with the seed; "
            "raise --burn-in and --samples.",
            grid.corridor,
            ", ".join(f"{traces[name]['r_hat']:.2f} for {name}" for name in poor),
        )
    return {
        "ranks": {name: len(draws[-1].weight) for name, draws in zip(grid.values, posterior.draws, strict=True)},
        "convergence": {
            "converged": not poor,
            "burn_in": posterior.burn_in,
            "samples": options.samples,
            "traces": traces,
        },
    }


def _convergence(trace: NDArray) -> dict[str, Any]:
    return {
        "mean": trace.mean(),
        "r_hat": split_r_hat(trace),
        "effective_size": effective_size(trace),
        "drift": drift(trace),
        "settled": has_converged(trace),
    }
