"""Work out what incidents cost, and what causes a corridor's delay."""

from sbrtf_cli.impact.folder import impact

__all__ = ["impact"]
