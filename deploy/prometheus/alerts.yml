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
        # The same iteration as 15 minutes ago, on the replica that is furthest ahead.
        expr: |
          max by (job, run) (nashflock_iteration) == max by (job, run) (nashflock_iteration offset 15m)
          and on (job, run) max by (job, run) (nashflock_run_active) == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Run {{ $labels.run }} has been at iteration {{ $value }} for 15 minutes."
          description: Look at `nashflock status` and the workers' logs. If one iteration takes this long, widen this rule.

      - alert: NashflockReplicaDiverged
        expr: increase(nashflock_resyncs_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The replica on {{ $labels.instance }} differed from the others and was reloaded."
          description: If this repeats on one host, suspect its memory or its libraries, and take it out of the pool.

      - alert: NashflockNotImproving
        # Reviews came in during the last hour, and none was 1% better than the best of the day before that.
        expr: |
          min by (job, run) (min_over_time(nashflock_nashconv[1h]))
            > 0.99 * min by (job, run) (min_over_time(nashflock_nashconv[1d] offset 1h))
          and on (job, run)
            max by (job, run) (nashflock_review_iteration) > max by (job, run) (nashflock_review_iteration offset 1h)
          and on (job, run) max by (job, run) (nashflock_run_active) == 1
        for: 10m
        labels:
          severity: info
        annotations:
          summary: "The NashConv of run {{ $labels.run }} has not improved for an hour."
          description: The run keeps its best strategy, so stopping it loses nothing. More directions may take it further.
