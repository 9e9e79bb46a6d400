"""Fitting the event stage to an incident log. docs/events.md gives the method."""

from sbrtf_cli.calibrate.job import calibrate

__all__ = ["calibrate"]
