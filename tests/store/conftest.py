import logging
from itertools import count

import pytest

from read.samples import write
from sbrtf_cli.store import ingest


@pytest.fixture
def warnings_only(caplog):
    """A command that ran earlier leaves notes switched on."""
    caplog.set_level(logging.WARNING, "sbrtf_cli")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def put(tmp_path, store):
    """Save each content as a file, and ingest them together."""
    numbers = count()

    def run(*contents, name="file.txt", **options):
        paths = [write(tmp_path / "files" / str(next(numbers)) / name, content) for content in contents]
        return ingest(paths, store, **options)

    return run
