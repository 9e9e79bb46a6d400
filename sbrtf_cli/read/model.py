from sbrtf_cli.geography import KM_PER_MILE  # noqa: F401
