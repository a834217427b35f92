import pytest

from tests.support.servers import Influxd, Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker", "persistence true", "max_queued_messages 0") as server:
        yield server


@pytest.fixture
def influxd(tmp_path):
    with Influxd(tmp_path / "influxd") as server:
        yield server
