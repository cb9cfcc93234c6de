groups:
  - name: coldspin
    rules:
      - alert: ColdspinBlocksLost
        expr: coldspin_lost_blocks > 0
        labels: {severity: critical}
        annotations:
          summary: Blocks are lost ({{ $value }}). `coldspin ls --lost --everywhere` names them.
      - alert: ColdspinMarginLost
        expr: coldspin_failures_survived < 1
        labels: {severity: critical}
        annotations:
          summary: One more failure may lose data, or has. Restore or replace disks now.
      - alert: ColdspinDiskFailed
        expr: coldspin_disk_state{state="failed"} == 1
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} has failed. Restore or replace it.
      - alert: ColdspinDiskReadOnly
        expr: coldspin_disk_writable == 0 unless ignoring (state) coldspin_disk_state{state=~"failed|drained"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} is read but takes no writes. Mend its file system, or replace it.
      - alert: ColdspinBackgroundErrors
        expr: increase(coldspin_background_errors_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: Background work has met errors, and is being tried again. The log has the cause.
      - alert: ColdspinSpinUpBudgetSpent
        expr: coldspin_disk_spin_ups_left < 1
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} has used its spin-ups for the day, and stays awake.
      - alert: ColdspinSalvageMode
        expr: coldspin_health{health="salvage"} == 1
        labels: {severity: critical}
        annotations:
          summary: The array is read-only until disks are restored or the loss is accepted.
      - alert: ColdspinDown
        expr: up{job="coldspin"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The daemon does not answer.
      - alert: ColdspinDiskFailing
        expr: coldspin_disk_smart_failing * on (job, instance, disk) group_left (folder, device, serial) coldspin_disk_info == 1
        labels: {severity: critical}
        annotations:
          summary: Disk {{ $labels.disk }} in {{ $labels.folder }}, serial {{ $labels.serial }}, reports a coming failure. Drain it.
      - alert: ColdspinDiskBadSectors
        expr: delta(coldspin_disk_bad_sectors[1d]) > 0
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} has new bad sectors. Run a scrub, and drain it if they keep coming.
      - alert: ColdspinDiskHot
        expr: coldspin_disk_temperature_celsius >= 55 and coldspin_disk_smart_age_seconds < 3600
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} is at {{ $value }} C. Check the fans.
      - alert: ColdspinDriveTrouble
        expr: coldspin_disk_warnings > 0 unless ignoring (state) coldspin_disk_state{state="failed"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Disk {{ $labels.disk }} does not sleep, wake or report its health as it should. `coldspin disk list` has the cause.
