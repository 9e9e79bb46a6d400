"""Every method on the same data, and the experiments of Li et al. docs/comparison.md gives the method."""

from sbrtf_cli.compare.suite import compare
from sbrtf_cli.compare.write import Comparison

__all__ = ["Comparison", "compare"]
