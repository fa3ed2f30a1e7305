groups:
  - name: nashflock
    rules:
      - alert: NashflockNoCoordinator
        expr: |
          max by (job, run) (nashflock_run_active) == 1
          unless on (job, run) (nashflock_run_active == 1 and on (job, instance) nashflock_coordinator == 1)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Run {{ $labels.run }} has had no coordinator for a minute."
          description: An election takes seconds. Check that the workers can reach Redis, and that Redis accepts writes.

      - alert: NashflockRunStalled
        # The same iteration as 15 minutes ago, on the replica that is furthest ahead, and no play since.
        # Calibration and evaluations make plays, but no iterations.
        expr: |
          max by (job, run) (nashflock_iteration) == max by (job, run) (nashflock_iteration offset 15m)
          and on (job, run) max by (job, run) (nashflock_run_active) == 1
          unless on (job, run) (nashflock_run_active == 1 and on (job, instance) increase(nashflock_plays_total[15m]) > 0)
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Run {{ $labels.run }} has been at iteration {{ $value }} for 15 minutes."
          description: Look at `nashflock status` and the workers' logs. If one play takes this long, widen this rule.

      - alert: NashflockPlaysFailing
        expr: |
          increase(nashflock_failed_plays_total[15m]) > 0.05 * increase(nashflock_plays_total[15m])
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Over 5% of the plays on {{ $labels.instance }} fail."
          description: "`nashflock status` gives the first cause. If only this worker's plays fail, suspect its host."

      - alert: NashflockPlaysLeftOut
        expr: sum by (job) (increase(nashflock_left_out_plays_total[15m])) > 0
        labels:
          severity: info
        annotations:
          summary: Plays have failed for good, and were left out.
          description: The run fails once their share exceeds max_failures. Its result says nothing of where they lay.

      - alert: NashflockLongRun
        expr: max by (job, run) (nashflock_seconds_left) > 7 * 86400
        for: 15m
        labels:
          severity: info
        annotations:
          summary: "Run {{ $labels.run }} may take another {{ $value | humanizeDuration }}."
          description: Add workers, or start it again with --max-payoffs or --time-limit.

      - alert: NashflockReplicaDiverged
        expr: increase(nashflock_resyncs_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The replica on {{ $labels.instance }} differed from the others and was reloaded."
          description: If this repeats on one host, suspect its memory or its libraries, and take it out of the pool.

      - alert: NashflockNotImproving
        # Reviews came in during the last hour, and none was 1% better than the best of the day before that.
        # Newton's estimates, which have no high end, set no record: it may have given their points up.
        expr: |
          min by (job, run) (min_over_time(nashflock_nashconv[1h]))
            > 0.99 * min by (job, run) (
              min_over_time((nashflock_nashconv unless nashflock_nashconv_high == Inf)[1d:1m] offset 1h)
            )
          and on (job, run)
            max by (job, run) (nashflock_review_iteration) > max by (job, run) (nashflock_review_iteration offset 1h)
          and on (job, run) max by (job, run) (nashflock_run_active) == 1
        for: 10m
        labels:
          severity: info
        annotations:
          summary: "The NashConv of run {{ $labels.run }} has not improved for an hour."
          description: The run keeps its best strategy, so stopping it loses nothing. More directions may take it further.
