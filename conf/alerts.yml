# Prometheus alert rules for avtd, scraped as the job "avtd". alerts.test.yml tests them.
groups:
  - name: avtd
    rules:
      - alert: AvtdDown
        expr: up{job="avtd"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"
      - alert: AvtdSourceDown
        expr: avtd_source_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Neither picture nor sound is coming on channel {{ $labels.channel }}"
      - alert: AvtdInputErrors
        expr: sum by (instance, channel) (rate(avtd_input_errors_total{kind=~"sync_loss|continuity|transport|crc"}[5m])) > 0.1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Channel {{ $labels.channel }} arrives damaged"
      - alert: AvtdKernelDrops
        expr: increase(avtd_input_datagrams_total{fate="kernel_drop"}[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The kernel drops datagrams of channel {{ $labels.channel }}; raise net.core.rmem_max"
      - alert: AvtdOverloaded
        expr: avtd_overload_level > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is short of CPU, and gives worse pictures"
      - alert: AvtdRefusingViewers
        expr: increase(avtd_refusals_total{reason=~"overload|connections|memory|channel_memory"}[5m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} refuses viewers ({{ $labels.reason }})"
      - alert: AvtdChannelRestarted
        expr: increase(avtd_channel_restarts_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Channel {{ $labels.channel }} restarted after a panic"
      - alert: AvtdReloadFailed
        expr: increase(avtd_reloads_total{result="failed"}[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused its new settings"
      - alert: AvtdStoreFailing
        expr: avtd_store_failing == 1 or increase(avtd_store_errors_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Channel {{ $labels.channel }} has lost some of its recording; the disk is full, slow or failing"
      - alert: AvtdStoreShort
        expr: avtd_store_short == 1
        labels:
          severity: warning
        annotations:
          summary: "Channel {{ $labels.channel }} keeps less than its timeshift; the disk or max_store is too small"
      - alert: AvtdStoreDiskLow
        expr: avtd_store_disk_low == 1
        labels:
          severity: critical
        annotations:
          summary: "Something else is filling the store's disk on {{ $labels.instance }}"
      - alert: AvtdBudgetFull
        expr: avtd_budget_floors_bytes_per_second > 0.9 * avtd_budget_bytes_per_second
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The streams of budget {{ $labels.budget }} on {{ $labels.instance }} are at their floors; newcomers are refused"
      - alert: AvtdMuxProgrammeDown
        expr: avtd_mux_programme_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Channel {{ $labels.channel }} is missing from multiplex {{ $labels.mux }}; /api/v1/muxes says why"
      - alert: AvtdBusDown
        expr: avtd_bus_up == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot reach its MQTT broker for {{ $labels.client }}"
      - alert: AvtdBusRefused
        expr: avtd_bus_refused_subscriptions > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The MQTT broker of {{ $labels.instance }} refuses a subscription for {{ $labels.client }}; the log names it"
