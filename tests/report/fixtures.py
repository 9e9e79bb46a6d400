"""Fixtures that the tests of `report` and `impact` share."""

import shutil

import pytest

from report.roads import write_tables


@pytest.fixture(scope="session")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    write_tables(folder)
    return folder


@pytest.fixture(scope="session")
def store(tables, sbrtf, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "store"
    sbrtf("ingest", tables, "--store", folder)
    return folder


@pytest.fixture(scope="session")
def detected(store, sbrtf):
    sbrtf("detect", "--store", store, "--out", store.with_name("run"), "--method", "median", "--threads", 1)
    return store.with_name("run")


@pytest.fixture
def out(detected, tmp_path):
    """A copy of both corridors' runs."""
    return shutil.copytree(detected, tmp_path / "run")


@pytest.fixture
def north(out):
    return out / "I5-N"
