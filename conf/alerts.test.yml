# Each alert is silent while all is well, and fires once it is not: promtool test rules conf/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - series: up{instance="edge", job="avtd"}
        values: 1x10 0x20
    alert_rule_test:
      - {alertname: AvtdDown, eval_time: 9m}
      - alertname: AvtdDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, instance: edge, job: avtd}
            exp_annotations: {summary: "edge does not answer scrapes"}
  - interval: 1m
    input_series:
      - series: avtd_source_up{instance="edge", channel="tv"}
        values: 1x10 0x20
    alert_rule_test:
      - {alertname: AvtdSourceDown, eval_time: 9m}
      - alertname: AvtdSourceDown
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, instance: edge, channel: tv}
            exp_annotations: {summary: "Neither picture nor sound is coming on channel tv"}
  - interval: 1m
    input_series:
      - series: avtd_input_errors_total{instance="edge", channel="tv", kind="continuity"}
        values: 0+1x10 10+60x20
    alert_rule_test:
      - {alertname: AvtdInputErrors, eval_time: 9m}
      - alertname: AvtdInputErrors
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge, channel: tv}
            exp_annotations: {summary: "Channel tv arrives damaged"}
  - interval: 1m
    input_series:
      - series: avtd_input_datagrams_total{instance="edge", channel="tv", fate="kernel_drop"}
        values: 0x10 0+1x20
    alert_rule_test:
      - {alertname: AvtdKernelDrops, eval_time: 9m}
      - alertname: AvtdKernelDrops
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge, channel: tv, fate: kernel_drop}
            exp_annotations: {summary: "The kernel drops datagrams of channel tv; raise net.core.rmem_max"}
  - interval: 1m
    input_series:
      - series: avtd_overload_level{instance="edge"}
        values: 0x6 1x3 2x20
    alert_rule_test:
      - {alertname: AvtdOverloaded, eval_time: 9m}
      - alertname: AvtdOverloaded
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge}
            exp_annotations: {summary: "edge is short of CPU, and gives worse pictures"}
  - interval: 1m
    input_series:
      - series: avtd_refusals_total{instance="edge", reason="overload"}
        values: 0x10 0+1x20
    alert_rule_test:
      - {alertname: AvtdRefusingViewers, eval_time: 9m}
      - alertname: AvtdRefusingViewers
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical, instance: edge, reason: overload}
            exp_annotations: {summary: "edge refuses viewers (overload)"}
  - interval: 1m
    input_series:
      - series: avtd_channel_restarts_total{instance="edge", channel="tv"}
        values: 0x15 1x15
    alert_rule_test:
      - {alertname: AvtdChannelRestarted, eval_time: 9m}
      - alertname: AvtdChannelRestarted
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge, channel: tv}
            exp_annotations: {summary: "Channel tv restarted after a panic"}
  - interval: 1m
    input_series:
      - series: avtd_reloads_total{instance="edge", result="failed"}
        values: 0x15 1x15
    alert_rule_test:
      - {alertname: AvtdReloadFailed, eval_time: 9m}
      - alertname: AvtdReloadFailed
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge, result: failed}
            exp_annotations: {summary: "edge refused its new settings"}
  - interval: 1m
    input_series:
      - series: avtd_store_errors_total{instance="edge", channel="tv"}
        values: 0x15 1x15
    alert_rule_test:
      - {alertname: AvtdStoreFailing, eval_time: 9m}
      - alertname: AvtdStoreFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge, channel: tv}
            exp_annotations: {summary: "Channel tv has lost some of its recording; the disk is full, slow or failing"}
  - interval: 1m
    input_series:
      - series: avtd_bus_up{instance="edge", client="fleet"}
        values: 1x10 0x10
    alert_rule_test:
      - {alertname: AvtdBusDown, eval_time: 12m}
      - alertname: AvtdBusDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge, client: fleet}
            exp_annotations: {summary: "edge cannot reach its MQTT broker for fleet"}
  - interval: 1m
    input_series:
      - series: avtd_bus_refused_subscriptions{instance="edge", client="fleet"}
        values: 0x10 1x10
    alert_rule_test:
      - {alertname: AvtdBusRefused, eval_time: 12m}
      - alertname: AvtdBusRefused
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge, client: fleet}
            exp_annotations: {summary: "The MQTT broker of edge refuses a subscription for fleet; the log names it"}
  - interval: 1m
    input_series:
      - series: avtd_store_short{instance="edge", channel="tv"}
        values: 0x10 1x10
      - series: avtd_store_disk_low{instance="edge"}
        values: 0x10 1x10
    alert_rule_test:
      - {alertname: AvtdStoreShort, eval_time: 9m}
      - {alertname: AvtdStoreDiskLow, eval_time: 9m}
      - alertname: AvtdStoreShort
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge, channel: tv}
            exp_annotations: {summary: "Channel tv keeps less than its timeshift; the disk or max_store is too small"}
      - alertname: AvtdStoreDiskLow
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, instance: edge}
            exp_annotations: {summary: "Something else is filling the store's disk on edge"}
  - interval: 1m
    input_series:
      - series: avtd_budget_bytes_per_second{instance="edge", budget="ship"}
        values: 1000x20
      - series: avtd_budget_floors_bytes_per_second{instance="edge", budget="ship"}
        values: 800x10 950x10
      - series: avtd_mux_programme_up{instance="edge", mux="hotel", channel="tv"}
        values: 1x10 0x10
    alert_rule_test:
      - {alertname: AvtdBudgetFull, eval_time: 12m}
      - {alertname: AvtdMuxProgrammeDown, eval_time: 9m}
      - alertname: AvtdBudgetFull
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge, budget: ship}
            exp_annotations: {summary: "The streams of budget ship on edge are at their floors; newcomers are refused"}
      - alertname: AvtdMuxProgrammeDown
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: critical, instance: edge, mux: hotel, channel: tv}
            exp_annotations: {summary: "Channel tv is missing from multiplex hotel; /api/v1/muxes says why"}
