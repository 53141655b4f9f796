"""Many streams at once: admission, queues, overload and checkpoints. It knows no transport."""
