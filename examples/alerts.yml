# Alert rules for Prometheus. Scrape each daemon, and its standby, in a job named ppmstream.
groups:
  - name: ppmstream
    rules:
      - alert: PpmstreamNotServing
        expr: absent(ppmstream_ready{job="ppmstream"} == 1)
        for: 1m
        labels: {severity: page}
        annotations:
          summary: No daemon is serving and able to store. Its /readyz gives the reason.
      - alert: PpmstreamDaemonDown
        expr: up{job="ppmstream"} == 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: PpmstreamStale
        expr: ppmstream_stale == 1 and on (instance) ppmstream_connected == 1
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.network }} may lack messages. `ppmstream network show` says whose."
      - alert: PpmstreamDemandUnmet
        expr: ppmstream_unmet > 0 and on (instance) ppmstream_connected == 1
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.network }} leaves {{ $value }} of its demand unmet."
      - alert: PpmstreamSolvesFail
        expr: increase(ppmstream_failures_total[10m]) > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.network }} could not be solved or published. The log has the error."
      - alert: PpmstreamSlow
        expr: histogram_quantile(0.99, rate(ppmstream_latency_seconds_bucket[10m])) > 3
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.network }} takes over 3 s for one answer in a hundred."
      - alert: PpmstreamNoData
        expr: ppmstream_data_age_seconds > 900 and ppmstream_reporting > 0
        labels: {severity: ticket}
        annotations:
          summary: "No member of {{ $labels.network }} has reported for 15 minutes."
      - alert: PpmstreamRejections
        expr: rate(ppmstream_network_rejected_total[10m]) > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Messages to {{ $labels.network }} keep being rejected. The live page shows them."
      - alert: PpmstreamStateDamaged
        expr: ppmstream_damaged_files_total > 0
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.instance }} has found damage in its state folder."
