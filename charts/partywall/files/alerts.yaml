groups:
  - name: partywall
    rules:
      - alert: PartywallOperatorDown
        expr: absent(partywall_operator_leader == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No operator replica leads. Without any, policies cannot change and protected pods cannot start.
      - alert: PartywallPolicyStale
        expr: max by (namespace) (partywall_tree_age_seconds) > 120
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Sidecars in {{ $labels.namespace }} enforce an old tree, and miss revocations.
      - alert: PartywallPodsUnprotected
        expr: max(partywall_operator_unprotected_pods) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Pods that a ProtectedService selects run without a sidecar. Its status names them.
      - alert: PartywallCannotDecide
        expr: sum by (namespace, outcome) (rate(partywall_requests_total{outcome=~"no_policy|issuer_down|source_down|pdp_down"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Requests in {{ $labels.namespace }} get 503 ({{ $labels.outcome }}).
      - alert: PartywallShedding
        expr: sum(rate(partywall_pdp_shed_total[5m])) > 0 or sum(rate(partywall_pip_shed_total[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The PDP or the PIP refuses calls for overload. Raise its scaling.max, or find the tenant that floods it.
      - alert: PartywallAuthorityFailing
        expr: sum(rate(partywall_pip_inquiries_total{result=~"failed|withheld"}[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: An AttributeSource does not answer. The PIP's log names it.
      - alert: PartywallObjectsUnsound
        expr: max(partywall_operator_unsound_objects) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Some objects fail closed. `kubectl get partywall -A` shows which.
      - alert: PartywallDecisionsNotLogged
        expr: sum by (namespace) (rate(partywall_log_dropped_total[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Sidecars in {{ $labels.namespace }} drop lines of the decision log.
