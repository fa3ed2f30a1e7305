# promtool test rules deploy/prometheus/alerts.test.yml
rule_files:
  - alerts.yml

evaluation_interval: 1m

tests:
  - name: a failover is quiet, and a run left without a coordinator is not
    interval: 1m
    input_series:
      - { series: 'nashflock_run_active{job="n", instance="a", run="r"}', values: "1x20" }
      - { series: 'nashflock_run_active{job="n", instance="b", run="r"}', values: "1x20" }
      - { series: 'nashflock_coordinator{job="n", instance="a"}', values: "1 1 1 0x17" }
      - { series: 'nashflock_coordinator{job="n", instance="b"}', values: "0 0 0 0 1x5 0x10" }
      # Another pool's coordinator does not count, and a finished run needs none.
      - { series: 'nashflock_run_active{job="n", instance="c", run="other"}', values: "1x20" }
      - { series: 'nashflock_coordinator{job="n", instance="c"}', values: "1x20" }
      - { series: 'nashflock_run_active{job="n", instance="d", run="finished"}', values: "0x20" }
      - { series: 'nashflock_coordinator{job="n", instance="d"}', values: "0x20" }
    alert_rule_test:
      - { eval_time: 3m, alertname: NashflockNoCoordinator }
      - { eval_time: 5m, alertname: NashflockNoCoordinator }
      - eval_time: 12m
        alertname: NashflockNoCoordinator
        exp_alerts:
          - exp_labels: { job: n, run: r, severity: critical }
            exp_annotations:
              summary: Run r has had no coordinator for a minute.
              description: An election takes seconds. Check that the workers can reach Redis, and that Redis accepts writes.

  - name: a run stalls when its foremost replica does
    interval: 1m
    input_series:
      - { series: 'nashflock_run_active{job="n", instance="a", run="r"}', values: "1x60" }
      - { series: 'nashflock_iteration{job="n", instance="a", run="r"}', values: "0+10x30 300x30" }
      - { series: 'nashflock_iteration{job="n", instance="frozen", run="r"}', values: "0x60" }
      - { series: 'nashflock_run_active{job="n", instance="d", run="finished"}', values: "0x60" }
      - { series: 'nashflock_iteration{job="n", instance="d", run="finished"}', values: "500x60" }
      - { series: 'nashflock_run_active{job="n", instance="e", run="evaluating"}', values: "1x60" }
      - { series: 'nashflock_iteration{job="n", instance="e", run="evaluating"}', values: "500x60" }
      - { series: 'nashflock_plays_total{job="n", instance="e"}', values: "0+1x60" }
    alert_rule_test:
      - { eval_time: 44m, alertname: NashflockRunStalled }
      - eval_time: 47m
        alertname: NashflockRunStalled
        exp_alerts:
          - exp_labels: { job: n, run: r, severity: warning }
            exp_annotations:
              summary: Run r has been at iteration 300 for 15 minutes.
              description: Look at `nashflock status` and the workers' logs. If one play takes this long, widen this rule.

  - name: a rare failure is quiet, but not many, nor one for good, nor a run of weeks
    interval: 1m
    input_series:
      - { series: 'nashflock_plays_total{job="n", instance="a"}', values: "0+1000x40" }
      - { series: 'nashflock_failed_plays_total{job="n", instance="a"}', values: "0+1x40" }
      - { series: 'nashflock_plays_total{job="n", instance="b"}', values: "0+1000x40" }
      - { series: 'nashflock_failed_plays_total{job="n", instance="b"}', values: "0+100x40" }
      - { series: 'nashflock_left_out_plays_total{job="n", instance="b"}', values: "0x25 1x15" }
      - { series: 'nashflock_seconds_left{job="n", instance="a", run="r"}', values: "864000x40" }
      - { series: 'nashflock_seconds_left{job="n", instance="c", run="short"}', values: "3600x40" }
    alert_rule_test:
      - eval_time: 20m
        alertname: NashflockPlaysFailing
        exp_alerts:
          - exp_labels: { job: n, instance: b, severity: warning }
            exp_annotations:
              summary: Over 5% of the plays on b fail.
              description: "`nashflock status` gives the first cause. If only this worker's plays fail, suspect its host."
      - { eval_time: 20m, alertname: NashflockPlaysLeftOut }
      - eval_time: 30m
        alertname: NashflockPlaysLeftOut
        exp_alerts:
          - exp_labels: { job: n, severity: info }
            exp_annotations:
              summary: Plays have failed for good, and were left out.
              description: The run fails once their share exceeds max_failures. Its result says nothing of where they lay.
      - eval_time: 20m
        alertname: NashflockLongRun
        exp_alerts:
          - exp_labels: { job: n, run: r, severity: info }
            exp_annotations:
              summary: Run r may take another 10d 0h 0m 0s.
              description: Add workers, or start it again with --max-payoffs or --time-limit.

  - name: a resync names its worker, and clears
    interval: 1m
    input_series:
      - { series: 'nashflock_resyncs_total{job="n", instance="a"}', values: "0x5 1x40" }
      - { series: 'nashflock_resyncs_total{job="n", instance="b"}', values: "0x45" }
    alert_rule_test:
      - { eval_time: 4m, alertname: NashflockReplicaDiverged }
      - eval_time: 8m
        alertname: NashflockReplicaDiverged
        exp_alerts:
          - exp_labels: { job: n, instance: a, severity: warning }
            exp_annotations:
              summary: The replica on a differed from the others and was reloaded.
              description: If this repeats on one host, suspect its memory or its libraries, and take it out of the pool.
      - { eval_time: 30m, alertname: NashflockReplicaDiverged }

  - name: a plateau is seen across a change of coordinator, but not while NashConv falls or awaits a review
    interval: 1m
    input_series:
      - { series: 'nashflock_run_active{job="n", instance="b", run="flat"}', values: "1x150" }
      - { series: 'nashflock_nashconv{job="n", instance="a", run="flat"}', values: "0.5-0.01x40 stale" }
      - { series: 'nashflock_nashconv{job="n", instance="b", run="flat"}', values: "_x41 0.1x110" }
      - { series: 'nashflock_review_iteration{job="n", instance="a", run="flat"}', values: "0+10x40 stale" }
      - { series: 'nashflock_review_iteration{job="n", instance="b", run="flat"}', values: "_x41 410+10x110" }
      - { series: 'nashflock_run_active{job="n", instance="c", run="falling"}', values: "1x150" }
      - { series: 'nashflock_nashconv{job="n", instance="c", run="falling"}', values: "0.5-0.002x150" }
      - { series: 'nashflock_review_iteration{job="n", instance="c", run="falling"}', values: "0+10x150" }
      - { series: 'nashflock_run_active{job="n", instance="d", run="slow"}', values: "1x150" }
      - { series: 'nashflock_nashconv{job="n", instance="d", run="slow"}', values: "0.5x150" }
      - { series: 'nashflock_review_iteration{job="n", instance="d", run="slow"}', values: "0x150" }
      # Newton's method gave up on a point with flat slopes, and the next method improves.
      - { series: 'nashflock_run_active{job="n", instance="e", run="afresh"}', values: "1x150" }
      - { series: 'nashflock_nashconv{job="n", instance="e", run="afresh"}', values: "0x9 2-0.01x140" }
      - { series: 'nashflock_nashconv_high{job="n", instance="e", run="afresh"}', values: "Inf Inf Inf Inf Inf Inf Inf Inf Inf Inf 3x140" }
      - { series: 'nashflock_review_iteration{job="n", instance="e", run="afresh"}', values: "0x9 1+1x140" }
    alert_rule_test:
      - { eval_time: 90m, alertname: NashflockNotImproving }
      - eval_time: 120m
        alertname: NashflockNotImproving
        exp_alerts:
          - exp_labels: { job: n, run: flat, severity: info }
            exp_annotations:
              summary: The NashConv of run flat has not improved for an hour.
              description: The run keeps its best strategy, so stopping it loses nothing. More directions may take it further.
