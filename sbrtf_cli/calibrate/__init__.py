"""Fitting the event stage to an incident log. docs/calibration.md gives the method."""
