"""Every layout that sbrtf reads."""

from sbrtf_cli.read.layouts import chp, clearinghouse, closures, crashes, plain, stations, web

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
    chp.WEB_LIST,
    crashes.SWITRS,
    closures.CLOSURES,
)

BY_SHAPE_ALONE = (clearinghouse.RAW, crashes.SWITRS_HEADERLESS, chp.DETAILS)
"""Headerless layouts that are tried only when no header fits."""

PLAIN = {"observations": plain.OBSERVATIONS, "stations": stations.PLAIN, "incidents": plain.INCIDENTS}
