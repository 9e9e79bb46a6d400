"""Run traffic-anomaly on a Parquet file of speeds, as its README shows. It runs in that package's own environment."""

import sys

import pandas as pd
from traffic_anomaly import anomaly, decompose

if __name__ == "__main__":
    readings, out = sys.argv[1:]
    columns = {"datetime_column": "timestamp", "value_column": "speed_mph", "entity_grouping_columns": ["station"]}
    parts = decompose(data=pd.read_parquet(readings), freq_minutes=5, rolling_window_days=7, drop_days=7, **columns)
    anomaly(decomposed_data=parts, entity_threshold=3.5, **columns).to_parquet(out)
