"""Workers that share a ward through NATS JetStream.

    device ─MQTT─▶ log, in partitions by stream id ─▶ Reader ─▶ Partition ─▶ Engine ─MQTT─▶ results
              └──▶ intake (other formats) ─▶ Relay ─▶ log            └─▶ checkpoints, in a key-value bucket

Four rules make a takeover exact:

1. A stream's events depend on the log alone. Even "it has fallen silent" goes through the log.
2. A checkpoint is written only once the broker has acknowledged the events before it.
3. A worker is a member while its key is in a bucket whose keys expire. A partition's record names its owner,
   changes only by compare-and-set, and may be taken only from a worker that is not a member.
4. A worker that cannot be sure that its key has never expired sends and exports nothing, until it has
   written each of its records again. Where that fails, the partition is somebody else's.

During an upgrade, a partition is never dealt to a worker that cannot read it while one that can is a member.

The server decides every race. Workers never talk to each other, except to show the whole ward.
"""
