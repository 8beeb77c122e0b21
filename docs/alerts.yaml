# Prometheus rules for nhcd's /metrics. The thresholds are a start.
groups:
  - name: nhcd
    rules:
      - alert: NhcdNotServing
        expr: nhcd_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has been starting or stopping for ten minutes"
      - alert: NhcdTierFailed
        expr: nhcd_tier_state{state="failed"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} runs without its tier {{ $labels.tier }}"
          description: The log names the device and its error. The tier comes back by itself once that works.
      - alert: NhcdDriveOut
        expr: nhcd_drive_state{state!="ok"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.path }} of {{ $labels.instance }} is {{ $labels.state }}"
          description: The tier goes on with its other drives, and misses this one's items.
      - alert: NhcdIndexFull
        expr: rate(nhcd_evictions_index_full_total[10m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} evicts because its index is full"
          description: The dram size is too small for the items below it. Raise it.
      - alert: NhcdDroppingWrites
        expr: rate(nhcd_evictions_timeout_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A lower tier of {{ $labels.instance }} cannot keep up with the writes"
      - alert: NhcdRefusingSets
        expr: rate(nhcd_store_no_memory_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses sets for lack of room"
      - alert: NhcdRejectingConnections
        expr: rate(nhcd_rejected_connections_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} turns connections away"
          description: Raise max_connections.
      - alert: NhcdClosingStalledClients
        expr: rate(nhcd_client_memory_kicks_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} closes clients that sit on large requests or replies"
          description: Find the slow clients in stats conns, or raise client_memory.
      - alert: NhcdHotKey
        expr: nhcd_hot_key_share > 0.2 and rate(nhcd_cmd_get_total[5m]) + rate(nhcd_cmd_set_total[5m]) > 10000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "One key takes {{ $value | humanizePercentage }} of the requests of {{ $labels.instance }}"
          description: stats hotkeys names it.
      - alert: NhcdWouldGainFromMoreRoom
        expr: nhcd_curve_hit_ratio{percent="200"} - ignoring(percent) nhcd_curve_hit_ratio{percent="100"} > 0.05
        for: 6h
        labels: {severity: info}
        annotations:
          summary: "Twice the size would hit {{ $value | humanizePercentage }} more of the gets of {{ $labels.instance }}"
