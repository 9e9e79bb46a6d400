"""Arrays in, arrays out: the sampler and the baselines. Internal to sbrtf; nothing here knows of traffic or files."""
