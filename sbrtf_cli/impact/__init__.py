"""What incidents cost, and what causes a road's delay. docs/impact.md gives the method."""

from sbrtf_cli.impact.folder import impact

__all__ = ["impact"]
