"""The alarm log: each episode of an alarm, the signal around it, and what people have said of it.

    Monitor ─▶ RecentSignal ─▶ Recorder ─▶ AlarmLog ─▶ AlarmStore: in memory, in the data folder, or on NATS
               └──── one to a stream ────┘  └▶ Index, of the whole ward on every worker

Three rules keep an episode from being lost or doubled:

1. Its id follows from the stream's input alone, so a worker that analyses that input again names it the same.
2. Two versions of a record merge to the same result in either order, so nobody needs a lock, and a late or
   repeated write does no harm.
3. A checkpoint waits for the records before it, unless the store is failing.

Nothing on the way to an alarm waits for the store. A change is made in memory, and written afterwards.
"""
