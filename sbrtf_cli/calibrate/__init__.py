"""Fit the event stage's weights and probabilities to an incident log."""

from sbrtf_cli.calibrate.job import calibrate

__all__ = ["calibrate"]
