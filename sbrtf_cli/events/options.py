"""The settings of linking and ranking. configs/field.toml explains each."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from sbrtf_cli.section import Section


class EventOptions(Section):
    min_probability: float = Field(ge=0, lt=1)
    min_slowdown: float = Field(ge=0, lt=1)
    edge_slowdown: float = Field(gt=0, le=1)
    min_peak_slowdown: float = Field(ge=0, lt=1)
    min_delay_veh_h: NonNegativeFloat
    max_habit: float = Field(ge=0, le=1)
    blockage_flow_drop: float = Field(gt=0, lt=1)
    bridge_min: NonNegativeFloat
    bridge_mi: NonNegativeFloat
    split_min: PositiveFloat
    ranking: Literal["onset", "residual"]
    reference_mph: PositiveFloat
