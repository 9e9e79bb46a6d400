"""Replaying past days, to see the alarms that `update` would have raised (docs/alarm.md)."""

from sbrtf_cli.replay.job import replay

__all__ = ["replay"]
