"""The settings of `update`: a file's [update] table, then SBRTF_ environment variables, then the options given."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, NonNegativeFloat, PositiveInt, ValidationError

from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.output import to_json
from sbrtf_cli.settings import PRESETS, Settings, load_settings
from sbrtf_cli.settings_table import SettingsTable
from sbrtf_cli.store.options import read_options
from sbrtf_cli.update.state import digest

_PREFIX = "SBRTF_"
_FOLDERS = ("store", "inbox", "out")
_READING = {"columns", "date_order", "decimal", "interval_min", "encoding", "timezone", "wide", "station_from_name"}
_READING |= {"live_time", "combine_lanes", "keep_details"}


class UpdateOptions(SettingsTable):
    """The settings in the [update] table. configs/update.toml explains each."""

    store: Path
    inbox: Path
    out: Path
    corridors: list[str] = Field(default_factory=list)
    window_days: int = Field(56, ge=7, le=3660)
    refit_days: PositiveInt = 1
    false_alarms_per_week: NonNegativeFloat = 3
    unseen_min: int = Field(60, ge=30, le=720)
    defer_rewrite: bool = False
    settle_s: NonNegativeFloat = 60
    hung_min: PositiveInt = 30
    threads: PositiveInt | None = None
    scheduler: str | None = None
    columns: Path | None = None
    date_order: Literal["mdy", "dmy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    interval_min: PositiveInt | None = None
    encoding: str | None = None
    timezone: str | None = None
    wide: str | None = None
    station_from_name: bool = False
    live_time: Literal["start", "end"] | None = None
    combine_lanes: bool | None = None
    keep_details: bool = False

    @property
    def reading(self) -> dict[str, Any]:
        """The options that `ingest` takes too."""
        return self.model_dump(include=_READING)


@dataclass(frozen=True)
class Setup:
    """The settings of `update` and of detection."""

    update: UpdateOptions
    detection: Settings

    @cached_property
    def digest(self) -> str:
        """A digest of the settings that a fit depends on."""
        return digest(to_json([self.detection.as_tables(), self.detection.weights.digest, self.update.window_days]))


def load_options(
    config: str | Path | None, given: Mapping[str, Any], overrides: Mapping[str, Any] | None
) -> tuple[UpdateOptions, Settings]:
    """Load and check the settings of `update` and of detection.

    `given` holds the options of the call, None where left out; `overrides` has the shape of a settings file.
    """
    config = config or os.environ.get(f"{_PREFIX}CONFIG") or "field"
    tables = _environment()
    for name, value in (overrides or {}).items():
        tables[name] = tables.get(name, {}) | dict(value) if isinstance(value, Mapping) else value
    settings = load_settings(config, tables)
    if settings.method != "sbrtf":
        raise UsageError(f"update needs a model to save, and method {settings.method!r} has none. Use sbrtf.")
    chosen = tables["update"] | {name: value for name, value in given.items() if value is not None}
    options = _validate(_file_table(config), chosen, config)
    if options.window_days < settings.data.min_days or options.refit_days > options.window_days:
        raise UsageError("update.window_days must be at least data.min_days and update.refit_days. Raise it.")
    if len({getattr(options, name).resolve() for name in _FOLDERS}) < len(_FOLDERS):
        raise UsageError("--store, --inbox and --out must be three different folders.")
    # Checked now, and not when the first file arrives.
    read_options(**options.model_dump(include=_READING - {"columns", "combine_lanes"}))
    return options, settings


def _environment() -> dict[str, Any]:
    """Read the SBRTF_ variables: SBRTF_WINDOW_DAYS sets update.window_days, SBRTF_DATA__HOLIDAYS data.holidays."""
    tables: dict[str, Any] = {"update": {}}
    for variable, text in os.environ.items():
        if not variable.startswith(_PREFIX) or not text:
            continue
        table, _, name = variable.removeprefix(_PREFIX).lower().rpartition("__")
        value = [part.strip() for part in text.split(",")] if name in ("corridors", "variables", "day_types") else text
        if name == "seed" and not table:
            tables[name] = value
        elif table or name in UpdateOptions.model_fields:
            tables.setdefault(table or "update", {})[name] = value
    return tables


def _file_table(config: str | Path) -> dict[str, Any]:
    """Read a file's [update] table. Its paths count from the file's folder, since cron starts in another."""
    if str(config) in PRESETS:
        return {}
    table = tomllib.loads(Path(config).read_text(encoding="utf-8-sig")).get("update", {})
    if not isinstance(table, dict):
        raise SbrtfError(f"{config}: update must be a table, headed [update].")
    paths = (name for name in (*_FOLDERS, "columns") if isinstance(table.get(name), str))
    return table | {name: Path(config).parent / Path(table[name]).expanduser() for name in paths}


def _validate(in_file: dict[str, Any], chosen: dict[str, Any], config: str | Path) -> UpdateOptions:
    try:
        return UpdateOptions.model_validate(in_file | chosen)
    except ValidationError as error:
        first = min(error.errors(), key=lambda problem: problem["type"] == "missing")
    name = str(first["loc"][0])
    variable = _PREFIX + name.upper()
    if first["type"] == "missing":
        raise UsageError(f"update needs --{name} DIR. Give it, or set {variable}, or {name} under [update].")
    unknown = first["type"] == "extra_forbidden"
    cause = "is not a setting" if unknown else f"cannot be {first['input']!r}: {first['msg']}"
    if name not in chosen:
        raise SbrtfError(f"{config}: update.{name} {cause}.")
    raise UsageError(f"{variable if os.environ.get(variable) else f'update.{name}'} {cause}.")
