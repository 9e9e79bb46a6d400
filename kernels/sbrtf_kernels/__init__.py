"""The sampler and the baselines, on plain arrays. Nothing here knows of traffic or files."""
