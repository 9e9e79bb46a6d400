"""The price of an hour of delay."""

import math

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.errors import UsageError

PRICED = ["delay_veh_h", "delay_low_veh_h", "delay_high_veh_h", "cost", "cost_low", "cost_high"]
DEFAULT_VALUE_OF_TIME = 30.0
_DEFAULT_SOURCE = "USDOT's 2022 benefit-cost guidance: $17.80 a person-hour in 2020 dollars, times 1.67 people, rounded"


def price(value_of_time: float | None) -> dict:
    """Return the value of a vehicle-hour, with its `currency` and `source`, which are known only for the default."""
    if value_of_time is None:
        return {"per_vehicle_hour": DEFAULT_VALUE_OF_TIME, "currency": "$", "source": _DEFAULT_SOURCE}
    if not (math.isfinite(value_of_time) and value_of_time >= 0):
        raise UsageError(
            f"The value of time cannot be {value_of_time:g}. Give the cost of one vehicle-hour, such as 30."
        )
    return {"per_vehicle_hour": float(value_of_time), "currency": "", "source": None}


def priced(
    delay: NDArray | float, low: NDArray | float, high: NDArray | float, value_of_time: float
) -> dict[str, NDArray]:
    """Return a delay and the ends of its range, and their costs, as the `PRICED` columns."""
    delays = np.round([delay, low, high], 2)
    return dict(zip(PRICED, [*delays, *np.round(delays * value_of_time, 2)], strict=True))
