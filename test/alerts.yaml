# For "promtool test rules". A value is scraped each minute, and "_" is a minute without one. The chart replaces $job.
rule_files: [../manifests/chart/files/alerts.yaml]
evaluation_interval: 1m
tests:
  - name: every pod goes away
    interval: 1m
    input_series:
      - {series: 'rolegate_cache_ready{job="$job", resource="teams"}', values: 1x9 stale}
      - {series: 'rolegate_certificate_expiry_timestamp_seconds{job="$job"}', values: 9000000x9 stale}
      - {series: 'rolegate_cache_ready{job="another", resource="teams"}', values: 1x30}
    alert_rule_test:
      - {alertname: RolegateDown, eval_time: 14m}
      - {alertname: RolegateWebhookDown, eval_time: 14m}
      - alertname: RolegateDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: $job}
            exp_annotations: {summary: "No replica is scraped. Changes to access are refused, and nothing is revoked."}
      - alertname: RolegateWebhookDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: $job}
            exp_annotations: {summary: "No webhook replica is scraped, so changes to access are refused."}

  - name: an event comes after the first scrape
    interval: 1m
    input_series:
      - {series: &abandoned 'rolegate_abandoned_clusters_total{job="$job", instance="a"}', values: 0x99 1x100}
      - {series: &dropped 'rolegate_notifications_total{job="$job", instance="a", result="dropped"}', values: 1x99 2x100}
      - {series: &errors 'rolegate_admission_decisions_total{job="$job", instance="a", result="error"}', values: 1x99 2x100}
      - {series: &started 'process_start_time_seconds{job="$job", instance="a"}', values: 0x200}
      - {series: 'rolegate_notifications_total{job="$job", instance="a", result="sent"}', values: 0+1x200}
      - {series: 'rolegate_admission_decisions_total{job="$job", instance="a", result="denied"}', values: 0+1x200}
    alert_rule_test: &an-event-at-minute-100
      - {alertname: RolegateAccessLeftBehind, eval_time: 99m}
      - {alertname: RolegateNotificationDropped, eval_time: 99m}
      - {alertname: RolegateAdmissionErrors, eval_time: 99m}
      - alertname: RolegateAccessLeftBehind
        eval_time: 102m
        exp_alerts:
          - exp_labels: {severity: critical, job: $job, instance: a}
            exp_annotations: {summary: A cluster was let go with grants on it. The AccessLeftBehind Event says which.}
      - alertname: RolegateNotificationDropped
        eval_time: 102m
        exp_alerts:
          - exp_labels: {severity: warning, job: $job, instance: a, result: dropped}
            exp_annotations:
              summary: The receiver of notifications was not told of a change to an access request. The log says which, and why.
      - alertname: RolegateAdmissionErrors
        eval_time: 102m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "A rule threw, and its request was refused. The log has the stack."}
      - {alertname: RolegateAdmissionErrors, eval_time: 106m}
      - {alertname: RolegateAccessLeftBehind, eval_time: 161m}
      - {alertname: RolegateNotificationDropped, eval_time: 161m}

  - name: an event comes before the first scrape
    interval: 1m
    input_series:
      - {series: *abandoned, values: _x100 1x100}
      - {series: *dropped, values: _x100 1x100}
      - {series: *errors, values: _x100 1x100}
    alert_rule_test: *an-event-at-minute-100

  - name: the pod is scraped once and goes away
    interval: 1m
    input_series:
      - {series: *abandoned, values: _x100 1 stale}
      - {series: *dropped, values: _x100 1 stale}
      - {series: *errors, values: _x100 1 stale}
    alert_rule_test: *an-event-at-minute-100

  - name: a restarted container counts up to its old value before it is scraped
    interval: 1m
    input_series:
      - {series: *abandoned, values: 1x200}
      - {series: *dropped, values: 1x200}
      - {series: *errors, values: 1x200}
      - {series: *started, values: 0x99 6000x100}
    alert_rule_test: *an-event-at-minute-100

  - name: a gap in the scrapes and a clean restart bring no old event back
    interval: 1m
    input_series:
      - {series: *abandoned, values: 1x99 stale _x19 1x59 0x20}
      - {series: *started, values: 0x99 stale _x19 0x59 9000x20}
    alert_rule_test:
      - {alertname: RolegateAccessLeftBehind, eval_time: 121m}
      - {alertname: RolegateAccessLeftBehind, eval_time: 170m}
      - {alertname: RolegateAccessLeftBehind, eval_time: 185m}

  - name: a state lasts from minute 10 on
    interval: 1m
    input_series:
      - {series: 'rolegate_failed_revocations{job="$job", organization="acme", cluster="prod-1"}', values: 0x9 2x30}
      - {series: 'rolegate_inventory_readable{job="$job", inventory="argocd/argocd"}', values: 1x9 0x30}
      - {series: 'rolegate_leader{job="$job", instance="a"}', values: 1x9 stale}
      - {series: 'rolegate_leader{job="$job", instance="b"}', values: 0x40}
      - {series: 'rolegate_cluster_reachable{job="$job", organization="acme", cluster="prod-1"}', values: 1x9 0x30}
      - {series: 'rolegate_cluster_reachable{job="$job", organization="acme", cluster="prod-2"}', values: 1x40}
      - {series: 'rolegate_cache_ready{job="$job", instance="a", resource="teams"}', values: 1x9 0x30}
      - {series: 'rolegate_cache_ready{job="$job", instance="b", resource="teams"}', values: 1x40}
      - {series: 'rolegate_reconcile_errors_total{job="$job", queue="project"}', values: _x9 4+4x30}
      - {series: 'rolegate_reconcile_errors_total{job="$job", queue="team"}', values: 0x9 3x30}
    alert_rule_test:
      - {alertname: RolegateRevocationFailing, eval_time: 14m}
      - alertname: RolegateRevocationFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, organization: acme, cluster: prod-1}
            exp_annotations:
              summary: Access that was withdrawn is still on Cluster acme/prod-1. The status of its bindings says why.
      - {alertname: RolegateInventoryUnreadable, eval_time: 19m}
      - alertname: RolegateInventoryUnreadable
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, inventory: argocd/argocd}
            exp_annotations:
              summary: The inventory argocd/argocd cannot be read, so a cluster that left it keeps its access. The log says why.
      - {alertname: RolegateNoLeader, eval_time: 14m}
      - alertname: RolegateNoLeader
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No replica reconciles, so nothing is granted or revoked."}
      - {alertname: RolegateClusterUnreachable, eval_time: 19m}
      - alertname: RolegateClusterUnreachable
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, organization: acme, cluster: prod-1}
            exp_annotations: {summary: Revocations wait for Cluster acme/prod-1.}
      - {alertname: RolegateCacheNotReady, eval_time: 14m}
      - alertname: RolegateCacheNotReady
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, resource: teams}
            exp_annotations: {summary: The hub cannot be watched for teams.}
      - {alertname: RolegateReconcileFailing, eval_time: 24m}
      - alertname: RolegateReconcileFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, queue: project}
            exp_annotations: {summary: Work in the queue project keeps failing.}

  - name: a certificate has a week left at minute 10
    interval: 1m
    input_series:
      - {series: 'rolegate_certificate_expiry_timestamp_seconds{job="$job", instance="a"}', values: 605370x80}
      - {series: 'rolegate_certificate_expiry_timestamp_seconds{job="$job", instance="b"}', values: 9000000x80}
    alert_rule_test:
      - {alertname: RolegateCertificateExpiring, eval_time: 69m}
      - alertname: RolegateCertificateExpiring
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: The serving certificate expires within a week and has not been renewed.}

  - name: a Guardrail is violated on one Cluster, and another is partly checked
    interval: 1m
    input_series:
      - {series: 'rolegate_guardrail_violations{job="$job", guardrail="production", organization="acme", cluster="prod-1"}', values: 0x9 2x40}
      - {series: 'rolegate_guardrail_partly_checked{job="$job", organization="acme", cluster="prod-2"}', values: 0x9 1x40}
    alert_rule_test:
      - {alertname: RolegateGuardrailViolated, eval_time: 9m}
      - {alertname: RolegateGuardrailPartlyChecked, eval_time: 39m}
      - alertname: RolegateGuardrailViolated
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, guardrail: production, organization: acme, cluster: prod-1}
            exp_annotations: {summary: Cluster acme/prod-1 violates Guardrail production.}
      - alertname: RolegateGuardrailPartlyChecked
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, organization: acme, cluster: prod-2}
            exp_annotations: {summary: Cluster acme/prod-2 may have violations that Rolegate cannot see.}
