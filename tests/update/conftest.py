import os

import pytest

from update.road import Site, at


@pytest.fixture(scope="session", autouse=True)
def no_settings_from_outside():
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("SBRTF_")]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def established(tmp_path_factory):
    site = Site.new(tmp_path_factory.mktemp("established") / "site")
    site.step(at(0), at(9, "08:00"), [(at(1, "10:00"), at(1, "11:00")), (at(7, "15:00"), at(7, "15:45"))])
    return site


@pytest.fixture
def site(established, tmp_path):
    """A full window with a queue on days 1 and 7, and day 9 up to 08:00."""
    return established.copy(tmp_path / "site")
