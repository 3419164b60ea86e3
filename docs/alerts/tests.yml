# Run with `promtool test rules docs/alerts/tests.yml`. Each case is a pool.
rule_files:
  - rules.yml

tests:
  - name: a stuck job fires until it ends
    interval: 1m
    input_series:
      - { series: 'millpond_jobs_stuck{pool="hung"}', values: 0 2x4 0x4 }
      - { series: 'millpond_jobs_stuck{pool="brief"}', values: 0 1 0 1 0x6 }
    alert_rule_test:
      - { alertname: MillpondJobsStuck, eval_time: 1m, exp_alerts: [] }
      - alertname: MillpondJobsStuck
        eval_time: 3m
        exp_alerts:
          - exp_labels: { pool: hung, severity: warning }
            exp_annotations: { summary: "Pool hung has jobs running past stuck_after: 2" }
      - { alertname: MillpondJobsStuck, eval_time: 6m, exp_alerts: [] }

  - name: a pool stalls when jobs wait anywhere and none ends
    interval: 1m
    input_series:
      - { series: 'millpond_jobs_queued{pool="queue"}', values: 3x10 }
      - { series: 'millpond_jobs_waiting{pool="queue"}', values: 0x10 }
      - { series: 'millpond_jobs_in_lanes{pool="queue"}', values: 0x10 }
      - { series: 'millpond_jobs_completed_total{pool="queue"}', values: 7x10 }
      - { series: 'millpond_jobs_panicked_total{pool="queue"}', values: 0x10 }
      - { series: 'millpond_jobs_queued{pool="room"}', values: 0x10 }
      - { series: 'millpond_jobs_waiting{pool="room"}', values: 4x10 }
      - { series: 'millpond_jobs_in_lanes{pool="room"}', values: 0x10 }
      - { series: 'millpond_jobs_completed_total{pool="room"}', values: 7x10 }
      - { series: 'millpond_jobs_panicked_total{pool="room"}', values: 0x10 }
      - { series: 'millpond_jobs_queued{pool="lane"}', values: 0x10 }
      - { series: 'millpond_jobs_waiting{pool="lane"}', values: 0x10 }
      - { series: 'millpond_jobs_in_lanes{pool="lane"}', values: 5x10 }
      - { series: 'millpond_jobs_completed_total{pool="lane"}', values: 7x10 }
      - { series: 'millpond_jobs_panicked_total{pool="lane"}', values: 0x10 }
      # These do not fire.
      - { series: 'millpond_jobs_queued{pool="idle"}', values: 0x10 }
      - { series: 'millpond_jobs_waiting{pool="idle"}', values: 0x10 }
      - { series: 'millpond_jobs_in_lanes{pool="idle"}', values: 0x10 }
      - { series: 'millpond_jobs_completed_total{pool="idle"}', values: 7x10 }
      - { series: 'millpond_jobs_panicked_total{pool="idle"}', values: 0x10 }
      - { series: 'millpond_jobs_queued{pool="slow"}', values: 3x10 }
      - { series: 'millpond_jobs_waiting{pool="slow"}', values: 0x10 }
      - { series: 'millpond_jobs_in_lanes{pool="slow"}', values: 0x10 }
      - { series: 'millpond_jobs_completed_total{pool="slow"}', values: 0+1x10 }
      - { series: 'millpond_jobs_panicked_total{pool="slow"}', values: 0x10 }
      - { series: 'millpond_jobs_queued{pool="panics"}', values: 3x10 }
      - { series: 'millpond_jobs_waiting{pool="panics"}', values: 0x10 }
      - { series: 'millpond_jobs_in_lanes{pool="panics"}', values: 0x10 }
      - { series: 'millpond_jobs_completed_total{pool="panics"}', values: 7x10 }
      - { series: 'millpond_jobs_panicked_total{pool="panics"}', values: 0+1x10 }
      - { series: 'millpond_jobs_queued{pool="woken"}', values: 0x7 3x2 }
      - { series: 'millpond_jobs_waiting{pool="woken"}', values: 0x10 }
      - { series: 'millpond_jobs_in_lanes{pool="woken"}', values: 0x10 }
      - { series: 'millpond_jobs_completed_total{pool="woken"}', values: 7x10 }
      - { series: 'millpond_jobs_panicked_total{pool="woken"}', values: 0x10 }
    alert_rule_test:
      - { alertname: MillpondStalled, eval_time: 3m, exp_alerts: [] }
      - alertname: MillpondStalled
        eval_time: 9m
        exp_alerts:
          - exp_labels: { pool: queue, severity: critical }
            exp_annotations: { summary: "Pool queue finishes no jobs, and has some waiting: 3" }
          - exp_labels: { pool: room, severity: critical }
            exp_annotations: { summary: "Pool room finishes no jobs, and has some waiting: 4" }
          - exp_labels: { pool: lane, severity: critical }
            exp_annotations: { summary: "Pool lane finishes no jobs, and has some waiting: 5" }

  - name: each kind of refusal counts once
    interval: 1m
    input_series:
      - { series: 'millpond_jobs_accepted_total{pool="full"}', values: 0+75x10 }
      - { series: 'millpond_jobs_rejected_total{pool="full"}', values: 0+25x10 }
      - { series: 'millpond_jobs_abandoned_total{pool="full"}', values: 0x10 }
      - { series: 'millpond_jobs_expired_total{pool="full"}', values: 0x10 }
      - { series: 'millpond_jobs_evicted_total{pool="full"}', values: 0x10 }
      - { series: 'millpond_jobs_accepted_total{pool="load-shed"}', values: 0+50x10 }
      - { series: 'millpond_jobs_rejected_total{pool="load-shed"}', values: 0x10 }
      - { series: 'millpond_jobs_abandoned_total{pool="load-shed"}', values: 0+50x10 }
      - { series: 'millpond_jobs_expired_total{pool="load-shed"}', values: 0x10 }
      - { series: 'millpond_jobs_evicted_total{pool="load-shed"}', values: 0x10 }
      - { series: 'millpond_jobs_accepted_total{pool="deadlines"}', values: 0+100x10 }
      - { series: 'millpond_jobs_rejected_total{pool="deadlines"}', values: 0x10 }
      - { series: 'millpond_jobs_abandoned_total{pool="deadlines"}', values: 0x10 }
      - { series: 'millpond_jobs_expired_total{pool="deadlines"}', values: 0+10x10 }
      - { series: 'millpond_jobs_evicted_total{pool="deadlines"}', values: 0x10 }
      - { series: 'millpond_jobs_accepted_total{pool="shedding"}', values: 0+100x10 }
      - { series: 'millpond_jobs_rejected_total{pool="shedding"}', values: 0x10 }
      - { series: 'millpond_jobs_abandoned_total{pool="shedding"}', values: 0x10 }
      - { series: 'millpond_jobs_expired_total{pool="shedding"}', values: 0+50x10 }
      - { series: 'millpond_jobs_evicted_total{pool="shedding"}', values: 0x10 }
      - { series: 'millpond_jobs_shed_total{pool="shedding"}', values: 0+50x10 }
      - { series: 'millpond_jobs_accepted_total{pool="evicting"}', values: 0+100x10 }
      - { series: 'millpond_jobs_rejected_total{pool="evicting"}', values: 0x10 }
      - { series: 'millpond_jobs_abandoned_total{pool="evicting"}', values: 0x10 }
      - { series: 'millpond_jobs_expired_total{pool="evicting"}', values: 0x10 }
      - { series: 'millpond_jobs_evicted_total{pool="evicting"}', values: 0+20x10 }
      - { series: 'millpond_jobs_accepted_total{pool="closed"}', values: 0+0x10 }
      - { series: 'millpond_jobs_rejected_total{pool="closed"}', values: 0+100x10 }
      - { series: 'millpond_jobs_abandoned_total{pool="closed"}', values: 0x10 }
      - { series: 'millpond_jobs_expired_total{pool="closed"}', values: 0x10 }
      - { series: 'millpond_jobs_evicted_total{pool="closed"}', values: 0x10 }
      # These do not fire.
      - { series: 'millpond_jobs_accepted_total{pool="rare"}', values: 0+995x10 }
      - { series: 'millpond_jobs_rejected_total{pool="rare"}', values: 0+5x10 }
      - { series: 'millpond_jobs_abandoned_total{pool="rare"}', values: 0x10 }
      - { series: 'millpond_jobs_expired_total{pool="rare"}', values: 0x10 }
      - { series: 'millpond_jobs_evicted_total{pool="rare"}', values: 0x10 }
      - { series: 'millpond_jobs_accepted_total{pool="idle"}', values: 0+0x10 }
      - { series: 'millpond_jobs_rejected_total{pool="idle"}', values: 0x10 }
      - { series: 'millpond_jobs_abandoned_total{pool="idle"}', values: 0x10 }
      - { series: 'millpond_jobs_expired_total{pool="idle"}', values: 0x10 }
      - { series: 'millpond_jobs_evicted_total{pool="idle"}', values: 0x10 }
      - { series: 'millpond_jobs_accepted_total{pool="restarted"}', values: 900+100x6 0+100x3 }
      - { series: 'millpond_jobs_rejected_total{pool="restarted"}', values: 80x6 0x3 }
      - { series: 'millpond_jobs_abandoned_total{pool="restarted"}', values: 0x10 }
      - { series: 'millpond_jobs_expired_total{pool="restarted"}', values: 0x10 }
      - { series: 'millpond_jobs_evicted_total{pool="restarted"}', values: 0x10 }
    promql_expr_test:
      - expr: round(100 * pool:millpond_jobs_refused:ratio_rate5m, 0.5)
        eval_time: 10m
        exp_samples:
          - { labels: '{pool="full"}', value: 25 }
          - { labels: '{pool="load-shed"}', value: 50 }
          - { labels: '{pool="deadlines"}', value: 10 }
          - { labels: '{pool="shedding"}', value: 50 }
          - { labels: '{pool="evicting"}', value: 20 }
          - { labels: '{pool="closed"}', value: 100 }
          - { labels: '{pool="rare"}', value: 0.5 }
          - { labels: '{pool="restarted"}', value: 0 }
    alert_rule_test:
      - { alertname: MillpondRefusingJobs, eval_time: 5m, exp_alerts: [] }
      - alertname: MillpondRefusingJobs
        eval_time: 10m
        exp_alerts:
          - exp_labels: { pool: full, severity: critical }
            exp_annotations: { summary: "Pool full refuses 25% of its jobs" }
          - exp_labels: { pool: load-shed, severity: critical }
            exp_annotations: { summary: "Pool load-shed refuses 50% of its jobs" }
          - exp_labels: { pool: deadlines, severity: critical }
            exp_annotations: { summary: "Pool deadlines refuses 10% of its jobs" }
          - exp_labels: { pool: shedding, severity: critical }
            exp_annotations: { summary: "Pool shedding refuses 50% of its jobs" }
          - exp_labels: { pool: evicting, severity: critical }
            exp_annotations: { summary: "Pool evicting refuses 20% of its jobs" }
          - exp_labels: { pool: closed, severity: critical }
            exp_annotations: { summary: "Pool closed refuses 100% of its jobs" }

  - name: a queue is nearly full only if it has slots and they are taken
    interval: 1m
    input_series:
      - { series: 'millpond_jobs_queued{pool="fixed"}', values: 90x10 }
      - { series: 'millpond_queue_capacity{pool="fixed"}', values: 100x10 }
      - { series: 'millpond_max_threads{pool="fixed"}', values: 4x10 }
      - { series: 'millpond_thread_limit{pool="fixed"}', values: 4x10 }
      - { series: 'millpond_jobs_queued{pool="adaptive"}', values: 79x10 }
      - { series: 'millpond_queue_capacity{pool="adaptive"}', values: 20x10 }
      - { series: 'millpond_max_threads{pool="adaptive"}', values: 64x10 }
      - { series: 'millpond_thread_limit{pool="adaptive"}', values: 4x10 }
      # These do not fire.
      - { series: 'millpond_jobs_queued{pool="half"}', values: 50x10 }
      - { series: 'millpond_queue_capacity{pool="half"}', values: 100x10 }
      - { series: 'millpond_max_threads{pool="half"}', values: 4x10 }
      - { series: 'millpond_thread_limit{pool="half"}', values: 4x10 }
      - { series: 'millpond_jobs_queued{pool="burst"}', values: 0x7 100 100 0 }
      - { series: 'millpond_queue_capacity{pool="burst"}', values: 100x10 }
      - { series: 'millpond_max_threads{pool="burst"}', values: 4x10 }
      - { series: 'millpond_thread_limit{pool="burst"}', values: 4x10 }
      - { series: 'millpond_jobs_queued{pool="unbounded"}', values: 5000x10 }
      - { series: 'millpond_queue_capacity{pool="unbounded"}', values: -1x10 }
      - { series: 'millpond_max_threads{pool="unbounded"}', values: 4x10 }
      - { series: 'millpond_thread_limit{pool="unbounded"}', values: 4x10 }
      # Forced jobs queue past any capacity.
      - { series: 'millpond_jobs_queued{pool="hand-off"}', values: 3x10 }
      - { series: 'millpond_queue_capacity{pool="hand-off"}', values: 0x10 }
      - { series: 'millpond_max_threads{pool="hand-off"}', values: 4x10 }
      - { series: 'millpond_thread_limit{pool="hand-off"}', values: 4x10 }
      # It has room for 60 + 20 queued jobs.
      - { series: 'millpond_jobs_queued{pool="held-back"}', values: 50x10 }
      - { series: 'millpond_queue_capacity{pool="held-back"}', values: 20x10 }
      - { series: 'millpond_max_threads{pool="held-back"}', values: 64x10 }
      - { series: 'millpond_thread_limit{pool="held-back"}', values: 4x10 }
      - { series: 'millpond_jobs_queued{pool="held-back-unbounded"}', values: 0x10 }
      - { series: 'millpond_queue_capacity{pool="held-back-unbounded"}', values: -1x10 }
      - { series: 'millpond_max_threads{pool="held-back-unbounded"}', values: 64x10 }
      - { series: 'millpond_thread_limit{pool="held-back-unbounded"}', values: 4x10 }
    alert_rule_test:
      - { alertname: MillpondQueueNearlyFull, eval_time: 4m, exp_alerts: [] }
      - alertname: MillpondQueueNearlyFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: { pool: fixed, severity: warning }
            exp_annotations: { summary: "The queue of pool fixed is 90% full" }
          - exp_labels: { pool: adaptive, severity: warning }
            exp_annotations: { summary: "The queue of pool adaptive is 95% full" }

  - name: waits are long by their recent mean
    interval: 1m
    input_series:
      - { series: 'millpond_queue_wait_seconds_sum{pool="slow"}', values: 0+250x10 }
      - { series: 'millpond_queue_wait_seconds_count{pool="slow"}', values: 0+100x10 }
      # These do not fire.
      - { series: 'millpond_queue_wait_seconds_sum{pool="quick"}', values: 0+250x10 }
      - { series: 'millpond_queue_wait_seconds_count{pool="quick"}', values: 0+10000x10 }
      - { series: 'millpond_queue_wait_seconds_sum{pool="recovered"}', values: 9000+1x10 }
      - { series: 'millpond_queue_wait_seconds_count{pool="recovered"}', values: 10+100x10 }
      - { series: 'millpond_queue_wait_seconds_sum{pool="idle"}', values: 9000x10 }
      - { series: 'millpond_queue_wait_seconds_count{pool="idle"}', values: 10x10 }
    alert_rule_test:
      - { alertname: MillpondLongWaits, eval_time: 5m, exp_alerts: [] }
      - alertname: MillpondLongWaits
        eval_time: 10m
        exp_alerts:
          - exp_labels: { pool: slow, severity: warning }
            exp_annotations: { summary: "Jobs of pool slow wait 2.5s on average" }

  - name: a pool is at its ceiling only while it uses all of it and jobs wait
    interval: 1m
    input_series:
      - { series: 'millpond_max_threads{pool="adaptive"}', values: 64x20 }
      - { series: 'millpond_thread_limit{pool="adaptive"}', values: 64x11 52 64x7 }
      - { series: 'millpond_jobs_active{pool="adaptive"}', values: 64x11 52 64x7 }
      - { series: 'millpond_jobs_queued{pool="adaptive"}', values: 30x20 }
      - { series: 'millpond_jobs_waiting{pool="adaptive"}', values: 0x20 }
      - { series: 'millpond_max_threads{pool="hand-off"}', values: 4x20 }
      - { series: 'millpond_thread_limit{pool="hand-off"}', values: 4x20 }
      - { series: 'millpond_jobs_active{pool="hand-off"}', values: 4x20 }
      - { series: 'millpond_jobs_queued{pool="hand-off"}', values: 0x20 }
      - { series: 'millpond_jobs_waiting{pool="hand-off"}', values: 2x20 }
      # These do not fire.
      - { series: 'millpond_max_threads{pool="settled"}', values: 64x20 }
      - { series: 'millpond_thread_limit{pool="settled"}', values: 8x20 }
      - { series: 'millpond_jobs_active{pool="settled"}', values: 8x20 }
      - { series: 'millpond_jobs_queued{pool="settled"}', values: 30x20 }
      - { series: 'millpond_jobs_waiting{pool="settled"}', values: 0x20 }
      # Joined jobs are active beside their joiners.
      - { series: 'millpond_max_threads{pool="joining"}', values: 64x20 }
      - { series: 'millpond_thread_limit{pool="joining"}', values: 32x20 }
      - { series: 'millpond_jobs_active{pool="joining"}', values: 64x20 }
      - { series: 'millpond_jobs_queued{pool="joining"}', values: 30x20 }
      - { series: 'millpond_jobs_waiting{pool="joining"}', values: 0x20 }
      - { series: 'millpond_max_threads{pool="quiet"}', values: 4x20 }
      - { series: 'millpond_thread_limit{pool="quiet"}', values: 4x20 }
      - { series: 'millpond_jobs_active{pool="quiet"}', values: 1x20 }
      - { series: 'millpond_jobs_queued{pool="quiet"}', values: 0x20 }
      - { series: 'millpond_jobs_waiting{pool="quiet"}', values: 0x20 }
      - { series: 'millpond_max_threads{pool="keeping-up"}', values: 4x20 }
      - { series: 'millpond_thread_limit{pool="keeping-up"}', values: 4x20 }
      - { series: 'millpond_jobs_active{pool="keeping-up"}', values: 4x20 }
      - { series: 'millpond_jobs_queued{pool="keeping-up"}', values: 0x20 }
      - { series: 'millpond_jobs_waiting{pool="keeping-up"}', values: 0x20 }
      # It stays at its core until the queue is full.
      - { series: 'millpond_max_threads{pool="queue-first"}', values: 16x20 }
      - { series: 'millpond_thread_limit{pool="queue-first"}', values: 16x20 }
      - { series: 'millpond_jobs_active{pool="queue-first"}', values: 4x20 }
      - { series: 'millpond_jobs_queued{pool="queue-first"}', values: 30x20 }
      - { series: 'millpond_jobs_waiting{pool="queue-first"}', values: 0x20 }
      - { series: 'millpond_max_threads{pool="terminated"}', values: 0x20 }
      - { series: 'millpond_thread_limit{pool="terminated"}', values: 0x20 }
      - { series: 'millpond_jobs_active{pool="terminated"}', values: 0x20 }
      - { series: 'millpond_jobs_queued{pool="terminated"}', values: 0x20 }
      - { series: 'millpond_jobs_waiting{pool="terminated"}', values: 0x20 }
    alert_rule_test:
      - { alertname: MillpondAtMaxThreads, eval_time: 14m, exp_alerts: [] }
      - alertname: MillpondAtMaxThreads
        eval_time: 20m
        exp_alerts:
          - exp_labels: { pool: adaptive, severity: info }
            exp_annotations: { summary: "Pool adaptive is busy at max_threads (64), and jobs wait" }
          - exp_labels: { pool: hand-off, severity: info }
            exp_annotations: { summary: "Pool hand-off is busy at max_threads (4), and jobs wait" }

  - name: every alert fires with a sample every two minutes, and a pool that ends jobs is not stalled
    interval: 2m
    input_series:
      - { series: 'millpond_jobs_stuck{pool="stalled"}', values: 2x12 }
      - { series: 'millpond_jobs_queued{pool="stalled"}', values: 3x12 }
      - { series: 'millpond_jobs_waiting{pool="stalled"}', values: 0x12 }
      - { series: 'millpond_jobs_in_lanes{pool="stalled"}', values: 0x12 }
      - { series: 'millpond_jobs_completed_total{pool="stalled"}', values: 7x12 }
      - { series: 'millpond_jobs_panicked_total{pool="stalled"}', values: 0x12 }
      # One of its scrapes fails.
      - { series: 'millpond_jobs_completed_total{pool="busy"}', values: 0+1x8 _ 10+1x2 }
      - { series: 'millpond_jobs_panicked_total{pool="busy"}', values: 0x12 }
      - { series: 'millpond_jobs_queued{pool="busy"}', values: 90x12 }
      - { series: 'millpond_jobs_waiting{pool="busy"}', values: 0x12 }
      - { series: 'millpond_jobs_in_lanes{pool="busy"}', values: 0x12 }
      - { series: 'millpond_jobs_active{pool="busy"}', values: 4x12 }
      - { series: 'millpond_queue_capacity{pool="busy"}', values: 100x12 }
      - { series: 'millpond_max_threads{pool="busy"}', values: 4x12 }
      - { series: 'millpond_thread_limit{pool="busy"}', values: 4x12 }
      - { series: 'millpond_jobs_accepted_total{pool="busy"}', values: 0+75x12 }
      - { series: 'millpond_jobs_rejected_total{pool="busy"}', values: 0+25x12 }
      - { series: 'millpond_jobs_abandoned_total{pool="busy"}', values: 0x12 }
      - { series: 'millpond_jobs_expired_total{pool="busy"}', values: 0x12 }
      - { series: 'millpond_jobs_evicted_total{pool="busy"}', values: 0x12 }
      - { series: 'millpond_queue_wait_seconds_sum{pool="busy"}', values: 0+250x12 }
      - { series: 'millpond_queue_wait_seconds_count{pool="busy"}', values: 0+100x12 }
    alert_rule_test:
      - alertname: MillpondStalled
        eval_time: 6m
        exp_alerts:
          - exp_labels: { pool: stalled, severity: critical }
            exp_annotations: { summary: "Pool stalled finishes no jobs, and has some waiting: 3" }
      - alertname: MillpondStalled
        eval_time: 19m
        exp_alerts:
          - exp_labels: { pool: stalled, severity: critical }
            exp_annotations: { summary: "Pool stalled finishes no jobs, and has some waiting: 3" }
      - alertname: MillpondJobsStuck
        eval_time: 21m
        exp_alerts:
          - exp_labels: { pool: stalled, severity: warning }
            exp_annotations: { summary: "Pool stalled has jobs running past stuck_after: 2" }
      - alertname: MillpondRefusingJobs
        eval_time: 21m
        exp_alerts:
          - exp_labels: { pool: busy, severity: critical }
            exp_annotations: { summary: "Pool busy refuses 25% of its jobs" }
      - alertname: MillpondQueueNearlyFull
        eval_time: 21m
        exp_alerts:
          - exp_labels: { pool: busy, severity: warning }
            exp_annotations: { summary: "The queue of pool busy is 90% full" }
      - alertname: MillpondLongWaits
        eval_time: 21m
        exp_alerts:
          - exp_labels: { pool: busy, severity: warning }
            exp_annotations: { summary: "Jobs of pool busy wait 2.5s on average" }
      - alertname: MillpondAtMaxThreads
        eval_time: 21m
        exp_alerts:
          - exp_labels: { pool: busy, severity: info }
            exp_annotations: { summary: "Pool busy is busy at max_threads (4), and jobs wait" }
