# Alerts for Catena. Give each chain a job of its own, with a name that starts with "catena".
groups:
  - name: catena
    rules:
      - alert: CatenaTakesNoWrites
        expr: |
          count by (job) (up{job=~"catena.*"})
          unless count by (job) (catena_role{role="head"} * ignoring (role) catena_ready * ignoring (role) catena_writable == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} takes no writes; `catena status` says why"

      - alert: CatenaDiskFull
        expr: catena_disk_full == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no disk space, so only reads and deletes work"

      - alert: CatenaNodeDown
        expr: up{job=~"catena.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: CatenaNodeNotReady
        expr: catena_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs but does not serve; its /ready says why"

      - alert: CatenaNoSpareMember
        expr: max by (job) (catena_members - catena_min_replicas and catena_ready == 1) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} stops taking writes if it loses one more member"

      # A rolling restart of three members makes six views.
      - alert: CatenaViewKeepsChanging
        expr: max by (job) (catena_view) - (max by (job) (catena_view offset 10m) > 0) > 12
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} keeps changing views; check the network and failure_timeout_ms"

      # Checkpoints start before the queue is half full.
      - alert: CatenaCheckpointsFallBehind
        expr: catena_queue_used_bytes / catena_queue_size_bytes > 0.6
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is filling its queue; writes wait when it is full"

      - alert: CatenaSlowCommits
        expr: |
          histogram_quantile(0.99, sum by (job, level, le) (rate(catena_commit_duration_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} takes over 250 ms for one in 100 {{ $labels.level }} commits"

      - alert: CatenaTurnsClientsAway
        expr: increase(catena_connections_refused_total[5m]) > 0 or increase(catena_connections_evicted_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at max_connections or client_memory_size"

      - alert: CatenaDamageFound
        expr: increase(catena_scrub_damages_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found damage on its disk, which may be failing"
