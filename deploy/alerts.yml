# Prometheus rules, for a scrape job named chirpsieve. docs/running.md has causes and cures.
groups:
  - name: chirpsieve
    rules:
      - alert: ChirpsieveDown
        expr: up{job="chirpsieve"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: ChirpsieveAlarm
        expr: chirpsieve_alarm == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has raised the {{ $labels.alarm }} alarm"

      - alert: ChirpsieveLagging
        expr: min_over_time(chirpsieve_lag_seconds[5m]) > 2
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has been over 2 s behind for five minutes"

      - alert: ChirpsieveNotSearching
        expr: >-
          rate(chirpsieve_data_seconds_total{kind="analysed"}[15m])
          < ignoring (kind) 0.5 * rate(chirpsieve_data_seconds_total{kind="received"}[15m])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} searches under half of the good strain that it gets"

      - alert: ChirpsieveRangeLow
        expr: chirpsieve_range_mpc < 0.5 * quantile_over_time(0.5, chirpsieve_range_mpc[1d])
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The range at {{ $labels.instance }} is under half of its daily median"

      - alert: ChirpsieveBadFeed
        expr: >-
          increase(chirpsieve_drops_total{cause=~"messages_malformed|connections_refused|chunks_stray"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is dropping input: {{ $labels.cause }}"

      - alert: ChirpsieveDetectorOut
        expr: chirpsieve_detector_up == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The network at {{ $labels.instance }} is going without {{ $labels.ifo }}"

      - alert: ChirpsieveManyCandidates
        expr: increase(chirpsieve_candidates_total[6h]) > 30
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} gives far more candidates than one an hour"
