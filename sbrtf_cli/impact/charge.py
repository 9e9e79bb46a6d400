"""Work out the delay that one incident added to its queue, and how sure that figure is."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.events.baseline import speeds_before
from sbrtf_cli.impact.conservation import added_vehicles
from sbrtf_cli.impact.search import OwnQueue
from sbrtf_cli.impact.traffic import RunTraffic

_LEAST_CHARGED_ODDS = 0.5
_SURE = 0.97
_UNKNOWN_DURATION_MIN = 30
_DURATION_MARGIN = 1.2  # a logged duration is rough, so the road may be blocked for this much longer
_CLEARING_MARGIN_MIN = 10  # and for so many minutes more
_QUEUED_BEFORE, _FREE_BEFORE = 0.7, 0.85  # of free-flow speed: between these, a road may or may not have flowed on
_CALM_SHARE = 0.25  # a similar time was calm if its delay was under this share of the held vehicles'
_MOST_CORRECTION = 1.5  # the factor by which similar times, if they beat their baseline, may raise a queue's delay
_MOST_OVER_LASTING = 2.5  # the factor by which a range may pass the `lasting` reading, where the speeds show that much
_OWN_SHARE = 0.25  # a cell is in an incident's queue while the incident is charged this much of its greatest share


def charged_share(odds: float) -> float:
    """Return the share of a queue that is charged, given the odds that a logged incident began it.

    A doubtful queue is charged in proportion to that probability, and one that is less likely still is not charged.
    """
    return min(odds / (1 + odds) / _SURE, 1) if odds >= _LEAST_CHARGED_ODDS else 0.0


@dataclass(frozen=True)
class Charge:
    """The `share` of each cell of a queue that an incident is charged, and the `delay` that this comes to there.

    Delay is in vehicle-hours, or without flow in minutes. `least` and `most` are the totals by the narrowest and the
    widest reading of the queue, and `errors` what the same question gave at similar times. `unseen` is the share of the
    queue's road and time that had no reading, and `beyond` how much more of it may lie beyond the readings.
    """

    queue: OwnQueue
    share: NDArray
    delay: NDArray
    least: float
    most: float
    errors: NDArray
    unseen: float
    beyond: float

    @property
    def total(self) -> float:
        return float(self.delay.sum())

    def part(self, share: float) -> "Charge":
        """Return one incident's share of a charge that several have between them."""
        return replace(self, share=self.share * share, delay=self.delay * share)

    @property
    def own_cells(self) -> NDArray[np.bool_]:
        """The cells in which the incident's delay is still a good part of the whole."""
        return self.share >= _OWN_SHARE * self.share.max()


@dataclass(frozen=True)
class Claim:
    """A record's queue, with what is needed to charge it: each cell's `delay`, and its delay at similar times."""

    traffic: RunTraffic
    queue: OwnQueue
    clear_by: int
    delay: NDArray
    chance: NDArray

    @classmethod
    def of(
        cls, traffic: RunTraffic, queue: OwnQueue, logged_min: float, duration_min: float, chance: NDArray
    ) -> "Claim":
        """Claim a queue for a record that starts `logged_min` minutes after the grid does."""
        lasted_min = _UNKNOWN_DURATION_MIN if np.isnan(duration_min) else max(duration_min, 0)
        clear_min = logged_min + _DURATION_MARGIN * lasted_min + _CLEARING_MARGIN_MIN
        clear_by = max(int(clear_min // traffic.grid.interval_min) - 1, queue.onset + 1) - queue.time.min()
        delay = np.nan_to_num(traffic.added_delay(queue.station, queue.time, queue.baseline)).clip(0)
        return cls(traffic, queue, int(clear_by), delay, chance)

    def charge(self, taken: NDArray | float = 0.0) -> Charge:
        """Charge what would not have happened anyway, less what later incidents have `taken` of each cell."""
        road = self.traffic.road
        queue = self.queue
        age = queue.time - queue.time.min()
        hours = road.grid.interval_min / 60
        delay = (self.delay - taken).clip(0)
        seen = np.bincount(age, delay)
        by_chance = _sum_by_age(self.chance, age, len(seen))
        usual = np.median(by_chance, axis=0) if len(by_chance) else 0
        added = added_vehicles(road, queue, (seen - usual).clip(0, _MOST_CORRECTION * seen) / hours, self.clear_by)
        held = added.held * hours
        lasting = added.lasting * hours

        def errors(charged: NDArray) -> NDArray:
            return (by_chance - usual) @ _ratio(charged, seen)

        was = speeds_before(road, np.array(queue.head), queue.onset)[0]
        flowing = np.clip((was - _QUEUED_BEFORE) / (_FREE_BEFORE - _QUEUED_BEFORE), 0, 1)
        calm = np.mean(np.abs(errors(lasting)) <= _CALM_SHARE * held.sum()) if len(by_chance) else 1
        charged = held + flowing * calm * (lasting - held)
        cell_delay = delay * _ratio(charged, seen)[age]
        return Charge(
            queue=queue,
            share=_ratio(cell_delay, self.delay),
            delay=cell_delay,
            least=held.sum(),
            most=max(min(seen.sum(), _MOST_OVER_LASTING * lasting.sum()), charged.sum()),
            errors=errors(charged),
            unseen=self._unseen(cell_delay),
            beyond=self._beyond(cell_delay, charged),
        )

    def _unseen(self, delay: NDArray) -> float:
        """Return the share of the charged queue's road and time in which nothing was observed."""
        station, time = self.queue.station[delay > 0], self.queue.time[delay > 0]
        if not len(station):
            return 0.0
        span = slice(station.min(), station.max() + 1)
        seen = self.traffic.road.seen[span, time.min() : time.max() + 1].mean(axis=1)
        return float(1 - np.average(seen, weights=self.traffic.grid.length_mi[span] + 1e-9))

    def _beyond(self, delay: NDArray, by_interval: NDArray) -> float:
        """Return how much of the queue may lie beyond the readings, as a share of what they show.

        That is the share of its delay at times when it reached the first station, plus its last interval's delay over
        its greatest if the readings stop there.
        """
        road = self.traffic.road
        queue = self.queue
        if not delay.any():
            return 0.0
        first_station = queue.station == road.seen[:, queue.time].argmax(axis=0)
        reached = queue.time[first_station & road.queued[queue.station, queue.time]]
        end = queue.time.max() + 1
        stops = not road.seen[queue.station[queue.time == end - 1], end : end + 2].any()
        return float(
            delay[np.isin(queue.time, reached)].sum() / delay.sum() + stops * by_interval[-1] / by_interval.max()
        )


def _sum_by_age(values: NDArray, age: NDArray, ages: int) -> NDArray:
    """Sum each row of (row, cell) values over the cells of each age."""
    keys = np.arange(len(values))[:, None] * ages + age
    return np.bincount(keys.ravel(), values.ravel(), len(values) * ages).reshape(-1, ages)


def _ratio(part: NDArray, whole: NDArray) -> NDArray:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)
