"""Every layout that sbrtf reads."""

from sbrtf_cli.read.layouts import ccrs, chp, clearinghouse, closures, crashes, live, plain, probes, stations, web, wide

BY_SHAPE = (clearinghouse.FIVE_MINUTE, clearinghouse.HOUR_OR_CUT, chp.INCIDENTS)
"""Headerless layouts so distinctive that they hold whatever header someone has added."""

BY_HEADER = (
    plain.OBSERVATIONS,
    stations.PLAIN,
    plain.INCIDENTS,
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
)

BY_SHAPE_ALONE = (clearinghouse.THIRTY_SECOND, crashes.SWITRS_HEADERLESS, chp.DETAILS, live.LIVE)
"""Headerless layouts that are tried only when no header fits."""

WIDE = wide.WIDE
"""Tried last, and only with --wide."""

PLAIN = {"observations": plain.OBSERVATIONS, "stations": stations.PLAIN, "incidents": plain.INCIDENTS}
