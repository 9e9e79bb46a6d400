"""The live alarm: scoring each reading as it arrives, from it and earlier ones alone (docs/alarm.md).

It needs no fitted tensor and remembers nothing, so past days give the same alarms at once as five minutes at a time.
"""
