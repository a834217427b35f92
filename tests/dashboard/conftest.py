import pytest

from tests.support.dashboard import chromium, cloudy_past, page_site, running_plant
from tests.support.servers import Mosquitto
from tests.support.sites import START_S


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as server:
        yield server


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def warm(tmp_path_factory, broker):
    """A site with 40 minutes of cloud behind it, up to START_S. Tests leave it as they find it."""
    config = page_site(tmp_path_factory.mktemp("warm"), broker)
    with running_plant(config, cloudy_past(config, 2400), simulated=True) as plant:
        plant.reported(START_S)
        yield plant


@pytest.fixture
def plant(tmp_path, broker):
    """A site that has had no reading."""
    with running_plant(page_site(tmp_path, broker)) as running:
        yield running
