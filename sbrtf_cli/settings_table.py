"""The base of every table of settings."""

from pydantic import BaseModel, ConfigDict


class SettingsTable(BaseModel):
    """A table of settings. They cannot change once read, and a misspelt name is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
