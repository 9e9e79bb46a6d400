"""Non-recurrent freeway congestion from detector data. The supported Python interface is `sbrtf_cli.api`."""

__version__ = "0.3.0"
