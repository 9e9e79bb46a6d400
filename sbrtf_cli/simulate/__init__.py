"""A simulated freeway whose incidents, delays and detector faults are known. docs/simulator.md describes it."""

from sbrtf_cli.simulate.folder import simulate
from sbrtf_cli.simulate.scoring import score_against_truth

__all__ = ["score_against_truth", "simulate"]
