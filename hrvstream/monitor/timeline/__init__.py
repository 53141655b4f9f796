"""From chunks, as they arrive, to unbroken signal with a time for every sample and interval."""
