# promtool test rules alerts_test.yml.
rule_files: [alerts.yml]
tests:
  - name: the head loses its lease
    interval: 1m
    input_series:
      - series: 'up{job="catena", instance="db1"}'
        values: 1x30
      - series: 'catena_role{job="catena", instance="db1", role="head"}'
        values: 1x30
      - series: 'catena_writable{job="catena", instance="db1"}'
        values: 1x30
      - series: 'catena_ready{job="catena", instance="db1"}'
        values: 1x4 0x25
    alert_rule_test:
      - {alertname: CatenaTakesNoWrites, eval_time: 4m, exp_alerts: []}
      - {alertname: CatenaTakesNoWrites, eval_time: 5m, exp_alerts: []}
      - alertname: CatenaTakesNoWrites
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: catena}
            exp_annotations:
              summary: "catena takes no writes; `catena status` says why"
      - {alertname: CatenaNodeNotReady, eval_time: 15m, exp_alerts: []}
      - alertname: CatenaNodeNotReady
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: warning, job: catena, instance: db1}
            exp_annotations:
              summary: "db1 runs but does not serve; its /ready says why"

  - name: every node goes
    interval: 1m
    input_series:
      - series: 'up{job="catena", instance="db1"}'
        values: 1x4 0x10
      - series: 'catena_role{job="catena", instance="db1", role="head"}'
        values: 1x4 stale
      - series: 'catena_writable{job="catena", instance="db1"}'
        values: 1x4 stale
      - series: 'catena_ready{job="catena", instance="db1"}'
        values: 1x4 stale
    alert_rule_test:
      - {alertname: CatenaTakesNoWrites, eval_time: 4m, exp_alerts: []}
      - alertname: CatenaTakesNoWrites
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: catena}
            exp_annotations:
              summary: "catena takes no writes; `catena status` says why"
      - {alertname: CatenaNodeDown, eval_time: 6m, exp_alerts: []}
      - alertname: CatenaNodeDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, job: catena, instance: db1}
            exp_annotations:
              summary: "db1 does not answer"

  - name: a member stays away
    interval: 1m
    input_series:
      - series: 'catena_ready{job="catena", instance="db1"}'
        values: 1x30
      - series: 'catena_members{job="catena", instance="db1"}'
        values: 3x14 2x15
      - series: 'catena_min_replicas{job="catena", instance="db1"}'
        values: 2x30
    alert_rule_test:
      - {alertname: CatenaNoSpareMember, eval_time: 14m, exp_alerts: []}
      - {alertname: CatenaNoSpareMember, eval_time: 20m, exp_alerts: []}
      - alertname: CatenaNoSpareMember
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning, job: catena}
            exp_annotations:
              summary: "catena stops taking writes if it loses one more member"

  - name: a start and a rolling restart, and then flapping
    interval: 1m
    input_series:
      - series: 'catena_view{job="catena", instance="db1"}'
        values: 0 40x9 46x15 50+4x10
    alert_rule_test:
      - {alertname: CatenaViewKeepsChanging, eval_time: 10m, exp_alerts: []}
      - {alertname: CatenaViewKeepsChanging, eval_time: 15m, exp_alerts: []}
      - alertname: CatenaViewKeepsChanging
        eval_time: 32m
        exp_alerts:
          - exp_labels: {severity: warning, job: catena}
            exp_annotations:
              summary: "catena keeps changing views; check the network and failure_timeout_ms"

  - name: the disk is in trouble
    interval: 1m
    input_series:
      - series: 'catena_disk_full{job="catena", instance="db1"}'
        values: 0x9 1x10
      - series: 'catena_scrub_damages_total{job="catena", instance="db1"}'
        values: 0x9 1x10
      - series: 'catena_queue_size_bytes{job="catena", instance="db1"}'
        values: 100x20
      - series: 'catena_queue_used_bytes{job="catena", instance="db1"}'
        values: 45x9 70x10
    alert_rule_test:
      - {alertname: CatenaDiskFull, eval_time: 9m, exp_alerts: []}
      - alertname: CatenaDiskFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: catena, instance: db1}
            exp_annotations:
              summary: "db1 has no disk space, so only reads and deletes work"
      - {alertname: CatenaDamageFound, eval_time: 9m, exp_alerts: []}
      - alertname: CatenaDamageFound
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: catena, instance: db1}
            exp_annotations:
              summary: "db1 found damage on its disk, which may be failing"
      - {alertname: CatenaCheckpointsFallBehind, eval_time: 9m, exp_alerts: []}
      - {alertname: CatenaCheckpointsFallBehind, eval_time: 12m, exp_alerts: []}
      - alertname: CatenaCheckpointsFallBehind
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: catena, instance: db1}
            exp_annotations:
              summary: "db1 is filling its queue; writes wait when it is full"

  - name: one commit in ten turns slow
    interval: 1m
    input_series:
      - series: 'catena_commit_duration_seconds_bucket{job="catena", instance="db1", level="durable", le="0.01"}'
        values: 0+100x15 1590+90x20
      - series: 'catena_commit_duration_seconds_bucket{job="catena", instance="db1", level="durable", le="0.25"}'
        values: 0+100x15 1590+90x20
      - series: 'catena_commit_duration_seconds_bucket{job="catena", instance="db1", level="durable", le="1"}'
        values: 0+100x36
      - series: 'catena_commit_duration_seconds_bucket{job="catena", instance="db1", level="durable", le="+Inf"}'
        values: 0+100x36
    alert_rule_test:
      - {alertname: CatenaSlowCommits, eval_time: 15m, exp_alerts: []}
      - alertname: CatenaSlowCommits
        eval_time: 32m
        exp_alerts:
          - exp_labels: {severity: warning, job: catena, level: durable}
            exp_annotations:
              summary: "catena takes over 250 ms for one in 100 durable commits"

  - name: clients are refused, and later evicted
    interval: 1m
    input_series:
      - series: 'catena_connections_refused_total{job="catena", instance="db1"}'
        values: 0x4 3x20
      - series: 'catena_connections_evicted_total{job="catena", instance="db1"}'
        values: 0x19 1x5
    alert_rule_test:
      - {alertname: CatenaTurnsClientsAway, eval_time: 4m, exp_alerts: []}
      - alertname: CatenaTurnsClientsAway
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, job: catena, instance: db1}
            exp_annotations:
              summary: "db1 is at max_connections or client_memory_size"
      - {alertname: CatenaTurnsClientsAway, eval_time: 15m, exp_alerts: []}
      - alertname: CatenaTurnsClientsAway
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: warning, job: catena, instance: db1}
            exp_annotations:
              summary: "db1 is at max_connections or client_memory_size"
