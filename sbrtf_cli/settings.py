"""Settings: a preset, then a file that builds on it, then the options given."""

import logging
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, NonNegativeInt, PositiveInt, SerializeAsAny, ValidationError

import sbrtf_cli
from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.weights import read_weights, shipped_weights
from sbrtf_cli.model.methods import METHODS, method_named
from sbrtf_cli.read.toml_files import read_toml
from sbrtf_cli.settings_table import SettingsTable

log = logging.getLogger(__name__)

PRESETS = ("field", "paper")
_OTHER_COMMANDS = ("update",)  # their tables may share the file
_RETIRED = {"persistence": "none", "early_or_late_min": 0}  # settings of [sbrtf], with the values that now always hold


class DataOptions(SettingsTable):
    days: Literal["all", "weekdays"]
    variables: list[Literal["flow", "speed", "occupancy"]] = Field(min_length=1)
    min_observed_pct: float = Field(ge=0, le=100)
    min_days: PositiveInt
    holidays: str


class Settings(SettingsTable):
    preset: str
    method: str
    seed: NonNegativeInt
    data: DataOptions
    events: EventOptions
    options: SerializeAsAny[SettingsTable]
    """The chosen method's own table."""
    weights: Any = Field(None, exclude=True, repr=False)
    """The event stage's `Weights`. They are read with the settings, so that a cluster's workers need no file."""
    holidays_assumed: bool = Field(False, exclude=True)
    """Whether the holidays are the preset's, since the user named no country."""

    def as_tables(self) -> dict[str, Any]:
        """Return the settings in the shape of a settings file."""
        tables = self.model_dump()
        tables[self.method] = tables.pop("options")
        return tables


def load_settings(config: str | Path = "field", overrides: Mapping[str, Any] | None = None) -> Settings:
    """Load the preset or TOML file `config`, and apply `overrides`.

    `overrides` has the file's shape, and its None values are ignored.
    """
    if str(config) in PRESETS:
        given: dict[str, Any] = {"preset": str(config)}
    elif Path(config).is_file():
        given = _read(Path(config))
        if isinstance(events := given.get("events"), dict) and events.get("calibration"):
            # From the file's folder, since cron starts in another.
            events["calibration"] = Path(config).parent / Path(str(events["calibration"])).expanduser()
    else:
        raise UsageError(f"{config} is neither a preset ({', '.join(PRESETS)}) nor a file.")
    preset = given.get("preset", "field")
    if preset not in PRESETS:
        raise SbrtfError(f"{config}: there is no preset {preset!r}. Choose from {', '.join(PRESETS)}.")
    tables = _merge(_merge(_preset("field"), _preset(preset)), given)
    chosen = _merge(tables, overrides or {})
    _validate(tables, SbrtfError, f"{config}: ")
    settings = _validate(chosen, UsageError, "")
    for name, value in _RETIRED.items():
        if chosen["sbrtf"].get(name, value) != value:
            _note_retired(name)
    file = settings.events.calibration
    weights = read_weights(Path(file)) if file else shipped_weights()
    assumed = "holidays" not in _merge(given, overrides or {}).get("data", {})
    return settings.model_copy(update={"weights": weights, "holidays_assumed": assumed})


@cache  # a command may load its settings several times
def _note_retired(name: str) -> None:
    log.info("sbrtf.%s has no effect, since that part of the model is gone. You can delete the setting.", name)


def sampler_overrides(
    settings: Settings, rank: int | None, fixed_rank: bool, burn_in: int | None, samples: int | None
) -> dict[str, Any]:
    """Return the sampler's flags as settings of the chosen method."""
    table = {"rank": rank, "fixed_rank": fixed_rank or None, "burn_in": burn_in, "samples": samples}
    known = type(settings.options).model_fields
    for name, value in table.items():
        if value is not None and name not in known:
            raise UsageError(
                f"--{name.replace('_', '-')} does not apply to the {settings.method} method. Leave it out."
            )
    if burn_in is not None and "settle" in known:
        table["settle"] = False
    return {settings.method: table}


@cache
def _preset(name: str) -> Mapping[str, Any]:
    """Read a preset's file. The wheel holds configs/ inside the package, and a checkout has it beside."""
    package = Path(sbrtf_cli.__file__).parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return _read(folder / f"{name}.toml")


def _read(path: Path) -> dict[str, Any]:
    try:
        return read_toml(path)
    except ValueError as error:
        raise SbrtfError(f"{path} is not valid UTF-8 TOML: {error}.") from None


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for name, value in changes.items():
        if isinstance(value, Mapping) and isinstance(base.get(name, {}), Mapping):
            merged[name] = _merge(base.get(name, {}), value)
        elif value is not None:
            merged[name] = value
    return merged


def _validate(tables: dict[str, Any], failure: type[SbrtfError], source: str) -> Settings:
    if isinstance(tables["sbrtf"], Mapping):
        tables = _merge(tables, {"sbrtf": _RETIRED})
    general = {name: value for name, value in tables.items() if name not in METHODS + _OTHER_COMMANDS}
    where: tuple[str, ...] = ()
    try:
        options = {}
        for name in (tables["method"], *filter(tables.__contains__, METHODS)):
            where = (name,)
            options[name] = method_named(name).Options.model_validate(tables.get(name, {}))
        where = ()
        return Settings.model_validate(general | {"options": options[tables["method"]]})
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(part for part in where + first["loc"] if isinstance(part, str))
        cause = (
            "is not a setting"
            if first["type"] == "extra_forbidden"
            else f"cannot be {first['input']!r}: {first['msg']}"
        )
        raise failure(f"{source}{name} {cause}.") from None
