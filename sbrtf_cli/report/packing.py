"""Compressing readings for the page: one byte a value, deflated, in pieces of a week.

A corridor-year then fits in a mail attachment.
"""

import base64
import zlib
from collections.abc import Iterable

import numpy as np

from sbrtf_cli.report.geometry import week_of
from sbrtf_cli.report.measures import Measure
from sbrtf_cli.runs import Run

MISSING_CODE = 255


def pack(content: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    """Deflate bytes, and return them as base64 text."""
    packer = zlib.compressobj(strategy=strategy)
    return base64.b64encode(packer.compress(content) + packer.flush()).decode()


def pack_weeks(run: Run, measures: dict[str, Measure], weeks: Iterable[int], max_bytes: float) -> dict[int, str]:
    """Pack as many of `weeks` as fit in `max_bytes`, in order, and at least one.

    A week is (variable, observed or expected, station, time), each byte minus the one before. data.js reads it.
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
        codes = np.nan_to_num(np.rint(steps).clip(0, MISSING_CODE - 1), nan=MISSING_CODE).astype(np.uint8)
        text = pack(np.diff(codes.ravel(), prepend=np.uint8(0)).tobytes(), zlib.Z_RLE)
        max_bytes -= len(text)
        if max_bytes < 0 and packed:
            break
        packed[week] = text
    return packed
