from report.fixtures import detected, north, out, store, tables  # noqa: F401
