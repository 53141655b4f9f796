# The engine decides each alarm, by its own settings. These rules pass the alarms on.
groups:
  - name: hrvstream-alarms
    interval: 1s
    rules:
      # hrvstream_alarm_recent outlasts its alarm by a minute, so a short one is still scraped.
      # When an engine goes away, its alarms are carried on until it is ready again or another has the
      # stream. Otherwise its failure would be announced as each patient's recovery.
      - record: stream:hrvstream_alarm:held
        expr: |
          max by (instance, stream, name, severity) (hrvstream_alarm_recent)
          or (
            max by (instance, stream, name, severity) (stream:hrvstream_alarm:held)
            unless on (stream) hrvstream_beats_total
            and on (instance) (up{job="hrvstream"} == 0 or hrvstream_ready == 0)
          )

      # Streams move between engines, so these leave the instance out.
      - alert: Asystole
        expr: max by (stream) (stream:hrvstream_alarm:held{name="asystole"})
        labels: { severity: critical, scope: patient }
        annotations:
          summary: "{{ $labels.stream }}: asystole"
          description: The signal is usable and holds no heartbeat. Go to the patient.
          link: &link "{{ or $externalLabels.ward_page `http://localhost:9108/` }}#{{ $labels.stream }}"
      - alert: VentricularFibrillation
        expr: max by (stream) (stream:hrvstream_alarm:held{name="ventricular_fibrillation"})
        labels: { severity: critical, scope: patient }
        annotations:
          summary: "{{ $labels.stream }}: ventricular fibrillation"
          description: The waveform looks like ventricular fibrillation. Go to the patient.
          link: *link
      - alert: VentricularTachycardia
        expr: max by (stream) (stream:hrvstream_alarm:held{name="ventricular_tachycardia"})
        labels: { severity: critical, scope: patient }
        annotations:
          summary: "{{ $labels.stream }}: ventricular tachycardia"
          description: A fast run of ventricular beats. Go to the patient.
          link: *link
      - alert: Bradycardia
        expr: max by (stream) (stream:hrvstream_alarm:held{name="bradycardia"})
        labels: { severity: critical, scope: patient }
        annotations:
          summary: "{{ $labels.stream }}: bradycardia"
          description: The heart rate fell below this stream's lower limit.
          link: *link
      - alert: Tachycardia
        expr: max by (stream) (stream:hrvstream_alarm:held{name="tachycardia"})
        labels: { severity: critical, scope: patient }
        annotations:
          summary: "{{ $labels.stream }}: tachycardia"
          description: The heart rate rose above this stream's upper limit.
          link: *link
      - alert: Pause
        expr: max by (stream) (stream:hrvstream_alarm:held{name="pause"})
        labels: { severity: warning, scope: patient }
        annotations:
          summary: "{{ $labels.stream }}: pause"
          description: The time between two beats passed this stream's limit.
          link: *link
      - alert: FrequentPvcs
        expr: max by (stream) (stream:hrvstream_alarm:held{name="frequent_pvcs"})
        labels: { severity: warning, scope: patient }
        annotations:
          summary: "{{ $labels.stream }}: frequent PVCs"
          description: Ventricular beats in the last minute passed this stream's limit.
          link: *link
      - alert: AtrialFibrillation
        expr: max by (stream) (stream:hrvstream_alarm:held{name="atrial_fibrillation"})
        labels: { severity: warning, scope: patient }
        annotations:
          summary: "{{ $labels.stream }}: atrial fibrillation"
          description: The intervals are irregular, as in atrial fibrillation. Confirm it on the ECG.
          link: *link
      # Any alarm that no other rule here names, so that a newer engine's alarms are not lost.
      - alert: OtherAlarm
        expr: |
          max by (stream, name, severity) (stream:hrvstream_alarm:held{
            name!~"asystole|ventricular_fibrillation|ventricular_tachycardia|bradycardia|tachycardia",
            name!~"pause|frequent_pvcs|atrial_fibrillation|lead_off|poor_signal|signal_lost"
          })
        labels: { severity: "{{ $labels.severity }}", scope: patient }
        annotations:
          summary: '{{ $labels.stream }}: {{ $labels.name | reReplaceAll "_" " " }}'
          description: The engine has raised this alarm. The patient's page says why.
          link: *link

      # These keep the instance, so that an engine's fault inhibits those of its own streams only.
      - alert: LeadOff
        expr: max by (instance, stream) (stream:hrvstream_alarm:held{name="lead_off"})
        labels: { severity: technical, scope: patient }
        annotations:
          summary: "{{ $labels.stream }}: lead off"
          description: The patient is not monitored. Check the electrodes.
          link: *link
      - alert: PoorSignal
        expr: max by (instance, stream) (stream:hrvstream_alarm:held{name="poor_signal"})
        labels: { severity: technical, scope: patient }
        annotations:
          summary: "{{ $labels.stream }}: poor signal"
          description: Noise hides the beats. Check the electrodes and the cable.
          link: *link
      - alert: SignalLost
        expr: max by (instance, stream) (stream:hrvstream_alarm:held{name="signal_lost"})
        labels: { severity: technical, scope: patient }
        annotations:
          summary: "{{ $labels.stream }}: signal lost"
          description: The patient is not monitored. Check the device's power and network.
          link: *link
