# Example Prometheus alert rules for Greenband. docs/monitoring.md describes the metrics.
groups:
  - name: greenband
    rules:
      - alert: GreenbandDown
        expr: up{job="greenband"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. If the daemon is down, its plans end with their lease."

      - alert: GreenbandStalled
        expr: time() - greenband_last_pass_timestamp_seconds > 300
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The control loop on {{ $labels.instance }} has stopped."

      - alert: GreenbandAlarm
        expr: greenband_alarms > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has an alarm. Its console says which."

      - alert: GreenbandControllerUnusable
        expr: max by (instance, signal) (greenband_controller_state{state=~"lost|unfit|misplaced"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Signal {{ $labels.signal }} does not answer, holds timing that cannot be used, or has its greens out of place."

      - alert: GreenbandControllerContested
        expr: max by (instance, signal) (greenband_controller_state{state="contested"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "Someone else has changed what Greenband gave signal {{ $labels.signal }}, so it stands back."

      - alert: GreenbandAwaitingApproval
        expr: greenband_group_state{state="awaiting approval"} == 1
        for: 10m
        labels: {severity: info}
        annotations:
          summary: "A plan for group {{ $labels.group }} waits for `greenband approve`."

      - alert: GreenbandClockDrift
        expr: abs(greenband_controller_clock_error_seconds) > 3
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The clock of signal {{ $labels.signal }} is {{ $value }} s out, and so is its offset."

      - alert: GreenbandChangeFailed
        expr: greenband_group_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Group {{ $labels.group }} did not take a change."

      - alert: GreenbandOutOfStep
        expr: greenband_group_in_step == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Group {{ $labels.group }} has not got in step with its plan."

      - alert: GreenbandLeftReleased
        expr: greenband_released == 1
        for: 1d
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has been released for a day. `greenband resume` ends that."
