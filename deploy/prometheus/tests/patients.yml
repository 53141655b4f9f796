rule_files: [../rules/patients.yml]
evaluation_interval: 5s

tests:
  - name: Each alarm, seen by one scrape only, raises its own alert and no other
    interval: 5s
    input_series:
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="asystole"}'
        values: _ 1 stale
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="ventricular_fibrillation"}'
        values: _ _ 1 stale
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="bradycardia"}'
        values: _ _ _ 1 stale
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="tachycardia"}'
        values: _ _ _ _ 1 stale
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="atrial_fibrillation"}'
        values: _ _ _ _ _ 1 stale
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="lead_off"}'
        values: _ _ _ _ _ _ 1 stale
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="poor_signal"}'
        values: _ _ _ _ _ _ _ 1 stale
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="signal_lost"}'
        values: _ _ _ _ _ _ _ _ 1 stale
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="ventricular_tachycardia"}'
        values: _ _ _ _ _ _ _ _ _ 1 stale
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="pause"}'
        values: _ _ _ _ _ _ _ _ _ _ 1 stale
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="frequent_pvcs"}'
        values: _ _ _ _ _ _ _ _ _ _ _ 1 stale
    alert_rule_test:
      - { eval_time: 0s, alertname: Asystole, exp_alerts: [] }
      - eval_time: 5s
        alertname: Asystole
        exp_alerts:
          - exp_labels: { severity: critical, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: asystole"
              description: The signal is usable and holds no heartbeat. Go to the patient.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 10s, alertname: Asystole, exp_alerts: [] }
      - { eval_time: 5s, alertname: VentricularFibrillation, exp_alerts: [] }
      - eval_time: 10s
        alertname: VentricularFibrillation
        exp_alerts:
          - exp_labels: { severity: critical, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: ventricular fibrillation"
              description: The waveform looks like ventricular fibrillation. Go to the patient.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 15s, alertname: VentricularFibrillation, exp_alerts: [] }
      - { eval_time: 10s, alertname: Bradycardia, exp_alerts: [] }
      - eval_time: 15s
        alertname: Bradycardia
        exp_alerts:
          - exp_labels: { severity: critical, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: bradycardia"
              description: The heart rate fell below this stream's lower limit.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 20s, alertname: Bradycardia, exp_alerts: [] }
      - { eval_time: 15s, alertname: Tachycardia, exp_alerts: [] }
      - eval_time: 20s
        alertname: Tachycardia
        exp_alerts:
          - exp_labels: { severity: critical, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: tachycardia"
              description: The heart rate rose above this stream's upper limit.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 25s, alertname: Tachycardia, exp_alerts: [] }
      - { eval_time: 20s, alertname: AtrialFibrillation, exp_alerts: [] }
      - eval_time: 25s
        alertname: AtrialFibrillation
        exp_alerts:
          - exp_labels: { severity: warning, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: atrial fibrillation"
              description: The intervals are irregular, as in atrial fibrillation. Confirm it on the ECG.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 30s, alertname: AtrialFibrillation, exp_alerts: [] }
      - { eval_time: 25s, alertname: LeadOff, exp_alerts: [] }
      - eval_time: 30s
        alertname: LeadOff
        exp_alerts:
          - exp_labels: { severity: technical, scope: patient, stream: bed-1, instance: a }
            exp_annotations:
              summary: "bed-1: lead off"
              description: The patient is not monitored. Check the electrodes.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 35s, alertname: LeadOff, exp_alerts: [] }
      - { eval_time: 30s, alertname: PoorSignal, exp_alerts: [] }
      - eval_time: 35s
        alertname: PoorSignal
        exp_alerts:
          - exp_labels: { severity: technical, scope: patient, stream: bed-1, instance: a }
            exp_annotations:
              summary: "bed-1: poor signal"
              description: Noise hides the beats. Check the electrodes and the cable.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 40s, alertname: PoorSignal, exp_alerts: [] }
      - { eval_time: 35s, alertname: SignalLost, exp_alerts: [] }
      - eval_time: 40s
        alertname: SignalLost
        exp_alerts:
          - exp_labels: { severity: technical, scope: patient, stream: bed-1, instance: a }
            exp_annotations:
              summary: "bed-1: signal lost"
              description: The patient is not monitored. Check the device's power and network.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 45s, alertname: SignalLost, exp_alerts: [] }
      - { eval_time: 40s, alertname: VentricularTachycardia, exp_alerts: [] }
      - eval_time: 45s
        alertname: VentricularTachycardia
        exp_alerts:
          - exp_labels: { severity: critical, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: ventricular tachycardia"
              description: A fast run of ventricular beats. Go to the patient.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 50s, alertname: VentricularTachycardia, exp_alerts: [] }
      - { eval_time: 45s, alertname: Pause, exp_alerts: [] }
      - eval_time: 50s
        alertname: Pause
        exp_alerts:
          - exp_labels: { severity: warning, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: pause"
              description: The time between two beats passed this stream's limit.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 55s, alertname: Pause, exp_alerts: [] }
      - { eval_time: 50s, alertname: FrequentPvcs, exp_alerts: [] }
      - eval_time: 55s
        alertname: FrequentPvcs
        exp_alerts:
          - exp_labels: { severity: warning, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: frequent PVCs"
              description: Ventricular beats in the last minute passed this stream's limit.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 60s, alertname: FrequentPvcs, exp_alerts: [] }

  - name: An alarm outlasts its engine, until that is ready again
    interval: 5s
    input_series:
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="asystole"}'
        values: 1 stale
      - series: 'hrvstream_beats_total{instance="a",stream="bed-1"}'
        values: 1 stale
      - series: 'up{job="hrvstream",instance="a"}'
        values: 1 0x239 1x20
      - series: 'hrvstream_ready{instance="a"}'
        values: 1 stale _x239 0x5 1x10
    alert_rule_test:
      - eval_time: 19m
        alertname: Asystole
        exp_alerts:
          - exp_labels: { severity: critical, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: asystole"
              description: The signal is usable and holds no heartbeat. Go to the patient.
              link: "http://localhost:9108/#bed-1"
      - eval_time: 20m20s
        alertname: Asystole
        exp_alerts:
          - exp_labels: { severity: critical, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: asystole"
              description: The signal is usable and holds no heartbeat. Go to the patient.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 21m, alertname: Asystole, exp_alerts: [] }

  - name: A takeover keeps one alert, which the new engine ends
    interval: 5s
    input_series:
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="asystole"}'
        values: 1 1 stale
      - series: 'hrvstream_beats_total{instance="a",stream="bed-1"}'
        values: 1 1 stale
      - series: 'up{job="hrvstream",instance="a"}'
        values: 1 1 0x20
      - series: 'hrvstream_alarm_recent{instance="b",stream="bed-1",name="asystole"}'
        values: _x4 1x3 stale
      - series: 'hrvstream_beats_total{instance="b",stream="bed-1"}'
        values: _x4 1x20
    alert_rule_test:
      - eval_time: 15s
        alertname: Asystole
        exp_alerts:
          - exp_labels: { severity: critical, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: asystole"
              description: The signal is usable and holds no heartbeat. Go to the patient.
              link: "http://localhost:9108/#bed-1"
      - eval_time: 25s
        alertname: Asystole
        exp_alerts:
          - exp_labels: { severity: critical, scope: patient, stream: bed-1 }
            exp_annotations:
              summary: "bed-1: asystole"
              description: The signal is usable and holds no heartbeat. Go to the patient.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 1m, alertname: Asystole, exp_alerts: [] }

  - name: An alert links to its patient on the page that the external label names
    interval: 5s
    external_labels: { ward_page: "https://ward.example/icu/" }
    input_series:
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-7",name="pause"}'
        values: 1 1
    alert_rule_test:
      - eval_time: 5s
        alertname: Pause
        exp_alerts:
          - exp_labels: { severity: warning, scope: patient, stream: bed-7 }
            exp_annotations:
              summary: "bed-7: pause"
              description: The time between two beats passed this stream's limit.
              link: "https://ward.example/icu/#bed-7"

  - name: An alarm without a rule of its own is passed on with its severity, and outlasts its engine
    interval: 5s
    input_series:
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="pause",severity="warning"}'
        values: 1 1 stale
      - series: 'hrvstream_alarm_recent{instance="a",stream="bed-1",name="not_yet_known",severity="critical"}'
        values: _ 1 stale
      - series: 'up{job="hrvstream",instance="a"}'
        values: 1 1 0x3 1x3
    alert_rule_test:
      - { eval_time: 0s, alertname: OtherAlarm, exp_alerts: [] }
      - eval_time: 20s
        alertname: OtherAlarm
        exp_alerts:
          - exp_labels: { severity: critical, scope: patient, stream: bed-1, name: not_yet_known }
            exp_annotations:
              summary: "bed-1: not yet known"
              description: The engine has raised this alarm. The patient's page says why.
              link: "http://localhost:9108/#bed-1"
      - { eval_time: 40s, alertname: OtherAlarm, exp_alerts: [] }
