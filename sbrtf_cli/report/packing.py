"""Fitting a year of readings into a mail attachment: a byte a reading, deflated, and unpacked a week at a time."""

import base64
import zlib
from collections.abc import Iterable

import numpy as np

from sbrtf_cli.report.layout import week_of
from sbrtf_cli.report.measures import Measure
from sbrtf_cli.runs import Run

_MISSING = 255


def pack(content: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    packer = zlib.compressobj(strategy=strategy)
    return base64.b64encode(packer.compress(content) + packer.flush()).decode()


def pack_weeks(run: Run, measures: dict[str, Measure], weeks: Iterable[int], room: float) -> dict[int, str]:
    """As many of `weeks` as fit in `room` bytes, taken in order; always one.

    A week is (variable, observed or expected, station, time), each byte less the one before. data.js reads it.
    """
    packed = dict[int, str]()
    for week in weeks:
        steps = np.stack(
            [
                week_of(run.grid, cells[name], week) * (measure.factor / measure.step)
                for name, measure in measures.items()
                for cells in (run.grid.values, run.expected)
            ]
        )
        codes = np.nan_to_num(np.rint(steps).clip(0, _MISSING - 1), nan=_MISSING).astype(np.uint8)
        text = pack(np.diff(codes.ravel(), prepend=np.uint8(0)).tobytes(), zlib.Z_RLE)
        room -= len(text)
        if room < 0 and packed:
            break
        packed[week] = text
    return packed
