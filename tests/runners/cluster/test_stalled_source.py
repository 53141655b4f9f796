import asyncio

from hrvstream.lifetime import background
from hrvstream.runners.cluster.connection import persist
from hrvstream.runners.cluster.stalled_source import keep_flowing
from tests.support.brokers import DEADLINE_S
from tests.support.clusters import ThreeNodes, on_nats


def test_only_a_stream_whose_source_is_silent_gets_another_leader_and_then_it_takes_messages(
    tmp_path, caplog
):
    async def job(connection):
        async def create(name, **config):
            config |= {"name": name, "num_replicas": 3}
            await persist(lambda: connection.api(f"STREAM.CREATE.{name}", config))

        async def until(name, is_so):
            while not is_so(await persist(lambda: connection.api(f"STREAM.INFO.{name}"))):  # noqa: ASYNC110
                await asyncio.sleep(0.1)

        await create("early")
        await create("idle", sources=[{"name": "early"}])
        await until("idle", lambda info: info["sources"][0]["active"] >= 0)
        for name in ("stalled", "not-ours"):
            await create(name, sources=[{"name": "late"}])
        watches = [
            keep_flowing(connection, name, lambda name=name: name != "not-ours")
            for name in ("idle", "stalled", "not-ours")
        ]
        leader = (await connection.api("STREAM.INFO.stalled"))["cluster"]["leader"]
        async with background(*watches):
            await until("stalled", lambda info: info["cluster"].get("leader", leader) != leader)
            await create("late")
            await connection.jetstream.publish("late", b"1")
            await until("stalled", lambda info: info["state"]["messages"] == 1)

    with ThreeNodes(tmp_path) as cluster:
        on_nats(cluster.access, lambda connection: asyncio.wait_for(job(connection), DEADLINE_S))
    assert {record.args for record in caplog.records if "step down" in record.msg} == {("stalled",)}
