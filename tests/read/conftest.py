import pytest

from read.samples import read_one, write


@pytest.fixture
def read(tmp_path):
    """Save content as a file and read it."""

    def run(content, name="file.txt", **options):
        return read_one(write(tmp_path / name, content), **options)

    return run
