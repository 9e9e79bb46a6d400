"""Every layout that sbrtf reads."""

from dataclasses import replace

from sbrtf_cli.read.layouts import (
    ccrs,
    chp,
    clearinghouse,
    closures,
    crashes,
    live,
    plain,
    plain_incidents,
    probes,
    stations,
    web,
    wide,
)
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.parsed import PLAIN_MEASURES
from sbrtf_cli.read.recognise import Recogniser

BY_SHAPE = (clearinghouse.FIVE_MINUTE, clearinghouse.HOUR_OR_CUT, chp.INCIDENTS)
"""Headerless layouts so distinctive that they are tried before any with a header."""

BY_HEADER = (
    plain.OBSERVATIONS,
    stations.PLAIN,
    plain_incidents.INCIDENTS,
    stations.METADATA,
    stations.WEB_LIST,
    web.TIME_SERIES,
    web.CONTOURS,
    web.MULTISTATION,
    chp.WEB_LIST,
    crashes.SWITRS,
    ccrs.CCRS,
    closures.CLOSURES,
    probes.READINGS,
    probes.SEGMENTS,
    plain_incidents.CONDITIONS,
)

BY_SHAPE_ALONE = (clearinghouse.THIRTY_SECOND, crashes.SWITRS_HEADERLESS, chp.DETAILS, live.LIVE)
"""Headerless layouts that are tried only when no header fits."""

PLAIN = {"observations": plain.OBSERVATIONS, "stations": stations.PLAIN, "incidents": plain_incidents.INCIDENTS}
PLAIN |= {"conditions": plain_incidents.CONDITIONS}


def recogniser_for(mapping: Layout | None, *, is_wide: bool) -> Recogniser:
    """Return the recogniser of all layouts, given a column mapping and whether the user gave --wide."""
    shapes = wide.WIDE, wide.BY_DAY, wide.BY_LANE
    by_station, *others = map(mapping.applied_to, shapes) if mapping and mapping.applied_to else shapes
    by_header = [*BY_HEADER, *others]
    if is_wide:  # flow_1 and flow_2 are then stations and not lanes, unless another column names the station
        needs = [*plain.OBSERVATIONS.needs, ("station", *PLAIN_MEASURES)]
        by_header[by_header.index(plain.OBSERVATIONS)] = replace(plain.OBSERVATIONS, needs=needs)
    return Recogniser([mapping] if mapping else [], BY_SHAPE, by_header, BY_SHAPE_ALONE, by_station, is_wide)
