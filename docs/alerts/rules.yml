# Prometheus rules for millpond pools. docs/alerts.md says what to do about each alert.
groups:
  - name: millpond
    rules:
      # `shed` is left out, since `expired` includes it. Expired and evicted jobs were accepted
      # first, so they are not added to the divisor.
      - record: pool:millpond_jobs_refused:ratio_rate5m
        expr: |
          (
              rate(millpond_jobs_rejected_total[5m])
            + rate(millpond_jobs_abandoned_total[5m])
            + rate(millpond_jobs_expired_total[5m])
            + rate(millpond_jobs_evicted_total[5m])
          ) / (
            (
                rate(millpond_jobs_accepted_total[5m])
              + rate(millpond_jobs_rejected_total[5m])
              + rate(millpond_jobs_abandoned_total[5m])
            ) > 0
          )

      - alert: MillpondJobsStuck
        expr: millpond_jobs_stuck > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Pool {{ $labels.pool }} has jobs running past stuck_after: {{ $value }}"

      # A wait is recorded only for a job that runs, so MillpondLongWaits cannot see this. A `rate`
      # would need two samples in its window, which `offset` does not.
      - alert: MillpondStalled
        expr: |
          millpond_jobs_queued + millpond_jobs_waiting + millpond_jobs_in_lanes > 0
          and
          millpond_jobs_completed_total == millpond_jobs_completed_total offset 2m
          and
          millpond_jobs_panicked_total == millpond_jobs_panicked_total offset 2m
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "Pool {{ $labels.pool }} finishes no jobs, and has some waiting: {{ $value }}"

      - alert: MillpondRefusingJobs
        expr: pool:millpond_jobs_refused:ratio_rate5m > 0.01
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Pool {{ $labels.pool }} refuses {{ $value | humanizePercentage }} of its jobs"

      # A capacity of -1 is unbounded, and 0 is hand-off. Jobs that an adaptive limit holds back
      # are queued, but use the room of the threads above the limit before any queue slot.
      - alert: MillpondQueueNearlyFull
        expr: |
          (
              avg_over_time(millpond_jobs_queued[5m])
            - (avg_over_time(millpond_max_threads[5m]) - avg_over_time(millpond_thread_limit[5m]))
          ) / (millpond_queue_capacity > 0) > 0.8
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The queue of pool {{ $labels.pool }} is {{ $value | humanizePercentage }} full"

      # The mean needs no buckets, so it also works where the exporter writes summaries.
      - alert: MillpondLongWaits
        expr: |
          rate(millpond_queue_wait_seconds_sum[5m]) / rate(millpond_queue_wait_seconds_count[5m]) > 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Jobs of pool {{ $labels.pool }} wait {{ $value | humanizeDuration }} on average"

      # Unless growth is adaptive the limit is always max, so the threads must also be busy, with
      # jobs waiting for them. An adaptive limit keeps trying other values, hence the 90%.
      - alert: MillpondAtMaxThreads
        expr: |
          millpond_max_threads
          and avg_over_time(millpond_thread_limit[5m]) >= 0.9 * millpond_max_threads
          and avg_over_time(millpond_jobs_active[5m]) >= 0.9 * millpond_max_threads
          and avg_over_time(millpond_jobs_queued[5m]) + avg_over_time(millpond_jobs_waiting[5m]) >= 1
        for: 15m
        labels:
          severity: info
        annotations:
          summary: "Pool {{ $labels.pool }} is busy at max_threads ({{ $value }}), and jobs wait"
