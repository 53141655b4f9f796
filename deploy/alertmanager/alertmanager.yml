route:
  # One notification for each patient and alert, so that none waits for another's group.
  group_by: [alertname, stream, instance, name]
  # Technical alerts, and any without a known severity. The wait lets a fault arrive and explain them.
  receiver: technical
  group_wait: 30s
  group_interval: 30s
  repeat_interval: 30m
  routes:
    - matchers: ['severity="critical"']
      receiver: critical
      group_wait: 0s
      group_interval: 5s
      repeat_interval: 2m
    - matchers: ['severity="warning"']
      receiver: warning
      group_wait: 10s
      repeat_interval: 1h
    - matchers: ['severity="none"']
      receiver: heartbeat
      group_wait: 0s
      repeat_interval: 1m

# No rule has a critical patient alarm as its target: leads come off during resuscitation.
inhibit_rules:
  - source_matchers: ['alertname="EngineDown"']
    target_matchers: ['alertname!="EngineDown"', 'scope="engine"']
    equal: [instance]
  - source_matchers: ['alertname=~"EngineDown|BrokerLost"']
    target_matchers: ['alertname=~"SignalLost|LeadOff|PoorSignal|EngineNotReady|PartitionsUnowned"']
    equal: [instance]
  - source_matchers: ['alertname="EngineOverloaded"']
    target_matchers: ['alertname=~"ProcessingLag|EngineNotReady"']
    equal: [instance]
  - source_matchers: ['alertname="LogUnwritable"']
    target_matchers: ['alertname=~"SignalLost|CheckpointsFailing|LogNearlyFull|EngineNotReady"']
    equal: [instance]
  - source_matchers: ['alertname=~"LeadOff|SignalLost"']
    target_matchers: ['alertname="PoorSignal"']
    equal: [stream]
  - source_matchers: ['alertname=~"LeadOff|SignalLost|PoorSignal"']
    target_matchers: ['alertname="VariabilityFall"']
    equal: [stream]

# Put your own pager, e-mail or chat in place of these.
receivers:
  - name: critical
    webhook_configs: [{ url: "http://webhook:9099/" }]
  - name: warning
    webhook_configs: [{ url: "http://webhook:9099/" }]
  - name: technical
    webhook_configs: [{ url: "http://webhook:9099/" }]
  # For a service that calls when these notifications stop.
  - name: heartbeat
    webhook_configs: [{ url: "http://webhook:9099/", send_resolved: false }]
