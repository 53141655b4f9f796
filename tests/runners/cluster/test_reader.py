import asyncio

import pytest

from hrvstream.addresses import NatsUrls
from hrvstream.lifetime import background
from hrvstream.runners.cluster.connection import Access, NatsConnection
from hrvstream.runners.cluster.reader import BATCH_MESSAGES, Reader
from tests.support.brokers import DEADLINE_S, Embedded


@pytest.fixture(scope="module")
def access(tmp_path_factory):
    with Embedded(tmp_path_factory.mktemp("broker")) as broker:
        yield Access(NatsUrls.parse(broker.nats_url))


async def until(condition):
    async with asyncio.timeout(DEADLINE_S):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def test_in_rounds_all_is_read_once_and_in_order_and_a_failure_costs_only_its_message(access):
    read, count = [], 3 * BATCH_MESSAGES

    def keep(_subject, message):
        read.append(int(message.data))
        assert read[-1] != 7

    async def run():
        async with (
            NatsConnection(access, "a", round_s=0.05) as connection,
            NatsConnection(access, "a") as writer,
        ):
            await writer.jetstream.add_stream(name="a", subjects=["a.>"])
            async with background(Reader(connection, "a", "a.>", keep).run()):
                for number in range(count):
                    await writer.jetstream.publish("a.b", b"%d" % number)
                await until(lambda: len(read) >= count)

    asyncio.run(run())
    assert read == list(range(count))


def test_the_newest_message_is_read_again_if_it_is_lost_together_with_its_pull(access):
    """A later pull's status must not pass for the lost one's."""
    read, lost = [], []

    async def run():
        async with NatsConnection(access, "b") as connection:
            await connection.jetstream.add_stream(name="b", subjects=["b.>"])
            await connection.jetstream.publish("b.c", b"only")
            reader = Reader(connection, "b", "b.>", lambda _subject, message: read.append(message.data))
            received = reader._received
            reader._received = lambda message: lost.append(message) if len(lost) < 2 else received(message)
            async with background(reader.run()):
                await until(lambda: read)

    asyncio.run(run())
    assert [message.data for message in lost] == [b"only", b""]
    assert read == [b"only"]
