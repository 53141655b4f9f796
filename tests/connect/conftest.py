from types import SimpleNamespace

import pytest

from tests.support.brokers import Mosquitto, Serve, Subscriber


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    """A broker, an engine, and a subscriber to both its input and its results."""
    folder = tmp_path_factory.mktemp("ward")
    with (
        Mosquitto(folder) as broker,
        Serve(folder, broker) as engine,
        Subscriber(broker, "hrvstream/v1/in/#", "hrvstream/v1/out/#") as seen,
    ):
        yield SimpleNamespace(folder=folder, broker=broker, engine=engine, seen=seen)
