# increase() misses what a counter had counted by its first scrape. So an alert on a single event has two more terms:
# the series is new and above zero, or it is above zero in a process that has just been restarted.
groups:
  - name: rolegate
    rules:
      - alert: RolegateDown
        expr: absent(rolegate_cache_ready{job="$job"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No replica is scraped. Changes to access are refused, and nothing is revoked.
      - alert: RolegateWebhookDown
        # Only a pod that serves has a certificate.
        expr: absent(rolegate_certificate_expiry_timestamp_seconds{job="$job"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No webhook replica is scraped, so changes to access are refused.
      - alert: RolegateAccessLeftBehind
        expr: |-
          increase(rolegate_abandoned_clusters_total{job="$job"}[1h]) > 0
          or (max_over_time(rolegate_abandoned_clusters_total{job="$job"}[1h]) > 0 unless count_over_time(rolegate_abandoned_clusters_total{job="$job"}[1d] offset 1h))
          or (rolegate_abandoned_clusters_total{job="$job"} > 0 and on (job, instance) changes(process_start_time_seconds{job="$job"}[1h]) > 0)
        labels: {severity: critical}
        annotations:
          summary: A cluster was let go with grants on it. The AccessLeftBehind Event says which.
      - alert: RolegateRevocationFailing
        expr: max by (organization, cluster) (rolegate_failed_revocations{job="$job"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Access that was withdrawn is still on Cluster {{ $labels.organization }}/{{ $labels.cluster }}. The status of its bindings says why.
      - alert: RolegateInventoryUnreadable
        expr: min by (inventory) (rolegate_inventory_readable{job="$job"}) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The inventory {{ $labels.inventory }} cannot be read, so a cluster that left it keeps its access. The log says why.
      - alert: RolegateNotificationDropped
        expr: |-
          increase(rolegate_notifications_total{job="$job", result="dropped"}[1h]) > 0
          or (max_over_time(rolegate_notifications_total{job="$job", result="dropped"}[1h]) > 0 unless count_over_time(rolegate_notifications_total{job="$job", result="dropped"}[1d] offset 1h))
          or (rolegate_notifications_total{job="$job", result="dropped"} > 0 and on (job, instance) changes(process_start_time_seconds{job="$job"}[1h]) > 0)
        labels: {severity: warning}
        annotations:
          summary: The receiver of notifications was not told of a change to an access request. The log says which, and why.
      - alert: RolegateNoLeader
        expr: sum(rolegate_leader{job="$job"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No replica reconciles, so nothing is granted or revoked.
      - alert: RolegateClusterUnreachable
        expr: max by (organization, cluster) (rolegate_cluster_reachable{job="$job"}) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Revocations wait for Cluster {{ $labels.organization }}/{{ $labels.cluster }}.
      - alert: RolegateGuardrailViolated
        expr: max by (guardrail, organization, cluster) (rolegate_guardrail_violations{job="$job"}) > 0
        labels: {severity: warning}
        annotations:
          summary: Cluster {{ $labels.organization }}/{{ $labels.cluster }} violates Guardrail {{ $labels.guardrail }}.
      - alert: RolegateGuardrailPartlyChecked
        expr: max by (organization, cluster) (rolegate_guardrail_partly_checked{job="$job"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Cluster {{ $labels.organization }}/{{ $labels.cluster }} may have violations that Rolegate cannot see.
      - alert: RolegateCacheNotReady
        expr: min by (resource) (rolegate_cache_ready{job="$job"}) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The hub cannot be watched for {{ $labels.resource }}.
      - alert: RolegateReconcileFailing
        expr: sum by (queue) (rate(rolegate_reconcile_errors_total{job="$job"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Work in the queue {{ $labels.queue }} keeps failing.
      - alert: RolegateAdmissionErrors
        expr: |-
          sum(
            increase(rolegate_admission_decisions_total{job="$job", result="error"}[5m]) > 0
            or (max_over_time(rolegate_admission_decisions_total{job="$job", result="error"}[5m]) > 0 unless count_over_time(rolegate_admission_decisions_total{job="$job", result="error"}[1d] offset 5m))
            or (rolegate_admission_decisions_total{job="$job", result="error"} > 0 and on (job, instance) changes(process_start_time_seconds{job="$job"}[5m]) > 0)
          )
        labels: {severity: warning}
        annotations:
          summary: A rule threw, and its request was refused. The log has the stack.
      - alert: RolegateCertificateExpiring
        expr: min(rolegate_certificate_expiry_timestamp_seconds{job="$job"}) - time() < 7 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The serving certificate expires within a week and has not been renewed.
