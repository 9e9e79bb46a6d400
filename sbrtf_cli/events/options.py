"""The settings of the event stage. configs/field.toml explains each."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat

from sbrtf_cli.settings_table import SettingsTable


class EventOptions(SettingsTable):
    min_probability: float = Field(ge=0, lt=1)
    min_slowdown: float = Field(ge=0, lt=1)
    edge_slowdown: float = Field(gt=0, le=1)
    min_peak_slowdown: float = Field(ge=0, lt=1)
    min_delay_veh_h: NonNegativeFloat
    min_score: float
    min_excess: PositiveFloat
    max_habit: float = Field(ge=0, le=1)
    blockage_flow_drop: float = Field(gt=0, lt=1)
    bridge_min: NonNegativeFloat
    bridge_mi: NonNegativeFloat
    split_min: PositiveFloat
    ranking: Literal["onset", "residual"]
    reference_mph: PositiveFloat
    calibration: Annotated[str, BeforeValidator(str)]
