"""Everything that a `Monitor` remembers: a tree of dataclasses, with plain values and arrays as leaves."""

from dataclasses import dataclass

from hrvstream.monitor.alarms.rate import RateAlarm
from hrvstream.monitor.reporter import Heart
from hrvstream.monitor.settings import MonitorSettings
from hrvstream.monitor.timeline.ecg_feed import EcgFeed
from hrvstream.monitor.timeline.rr_feed import RrFeed


@dataclass(slots=True)
class StreamState:
    heart: Heart
    ecg: EcgFeed | None = None
    rr: RrFeed | None = None
    ecg_cover_s: float = 0.0
    """How many more seconds of RR intervals are taken to repeat what the ECG has shown."""

    def adopt(self, settings: MonitorSettings) -> None:
        """Carry on under other settings, keeping all that doesn't depend on them."""
        heart, old = self.heart, self.heart.settings
        heart.settings = settings
        heart.window = heart.window.rebuilt(settings.window, settings.features)
        heart.rate_alarms = [
            kept if fresh.same_limits(kept) else fresh
            for kept, fresh in zip(heart.rate_alarms, RateAlarm.both(settings.alarms), strict=True)
        ]
        if feed := self.ecg or self.rr:
            feed.sequencer.reorder_s = settings.reorder_s
        if self.ecg and (segment := self.ecg.segment):
            segment.lead.detector.method = settings.detector
            if settings.features != old.features:
                segment.delays = segment.delays.adapted(settings.features)
            if settings.mv_per_adc != old.mv_per_adc:
                self.ecg.stale = True
