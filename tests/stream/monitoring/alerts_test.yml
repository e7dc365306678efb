rule_files: [../../../examples/alerts.yml]
tests:
  - interval: 1m
    input_series:  # The standby is never ready, and the first daemon ceases to be.
      - {series: 'ppmstream_ready{job="ppmstream",instance="first"}', values: 1+0x9 0+0x9}
      - {series: 'ppmstream_ready{job="ppmstream",instance="standby"}', values: 0+0x19}
      - {series: 'ppmstream_connected{instance="first"}', values: 1+0x19}
      - {series: 'ppmstream_stale{instance="first",network="n"}', values: 1+0x19}
    alert_rule_test:
      - {eval_time: 8m, alertname: PpmstreamNotServing, exp_alerts: []}
      - eval_time: 15m
        alertname: PpmstreamNotServing
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: No daemon is serving and able to store. Its /readyz gives the reason.
      - eval_time: 6m
        alertname: PpmstreamStale
        exp_alerts:
          - exp_labels: {severity: page, instance: first, network: "n"}
            exp_annotations:
              summary: "n may lack messages. `ppmstream network show` says whose."
