# Example alert rules for Prometheus. They expect the scrape job to be named chase-ems.
groups:
  - name: chase-ems
    rules:
      - alert: ChaseEmsDown
        expr: up{job="chase-ems"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The daemon on {{ $labels.instance }} does not answer"}
      - alert: ChaseEmsStalled
        expr: chase_ems_making_progress == 0 or time() - chase_ems_decision_timestamp_seconds > 3900
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The daemon no longer samples or decides"}
      - alert: ChaseEmsNotInControl
        expr: chase_ems_mode{mode=~"safe_state|handed_over"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The site is in mode {{ $labels.mode }}"}
      - alert: ChaseEmsUnitLockedOut
        expr: chase_ems_unit_locked_out == 1
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.unit }} waits for `chase-ems clear`"}
      - alert: ChaseEmsAlarm
        expr: chase_ems_alarm == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The alarm {{ $labels.key }} has lasted ten minutes"}
      - alert: ChaseEmsReportMissing
        expr: time() - chase_ems_report_timestamp_seconds > 28 * 3600
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "There is no report for yesterday"}
      - alert: ChaseEmsFarFromPerfectDispatch
        # Set the sum to what matters at your site, in its currency.
        expr: chase_ems_report_actual_cost - chase_ems_report_perfect_cost > 5000
        labels: {severity: info}
        annotations: {summary: "Yesterday cost {{ $value | humanize }} more than Perfect Dispatch"}
