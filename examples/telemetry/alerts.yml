# Prometheus alert rules for `nrpd --metrics-listen`, scraped as the job "nrpd".

groups:
  - name: nrpd
    rules:
      - alert: NrpdDown
        expr: up{job="nrpd"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "nrpd on {{ $labels.instance }} is unreachable. Repairs and alarms on that router have stopped"

      - alert: NrpdTrouble
        expr: nrpd_system_trouble_severity{value="error"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.code }} on {{ $labels.instance }}; nrpctl status says what to do"

      - alert: NrpdPartitionDrops
        expr: rate(nrpd_link_partition_dropped_pkts_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "NRP {{ $labels.nrp }} exceeds its rate and drops packets on {{ $labels.link }} of {{ $labels.instance }}"

      - alert: NrpdPartitionNearlyFull
        expr: 8 * rate(nrpd_link_partition_out_octets_total[5m]) / nrpd_link_partition_bandwidth_bits_per_second > 0.9
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "NRP {{ $labels.nrp }} uses over 90% of its guarantee on {{ $labels.link }} of {{ $labels.instance }}"

      - alert: NrpdControlDrops
        expr: rate(nrpd_link_control_dropped_pkts_total[2m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Routing protocol packets are dropped on {{ $labels.link }} of {{ $labels.instance }}"

      - alert: NrpdSIDDrops
        expr: rate(nrpd_srv6_sid_dropped_pkts_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "SID {{ $labels.sid }} on {{ $labels.instance }} drops packets"

      - alert: NrpdKernelChangedByOthers
        expr: increase(nrpd_srv6_repairs_total[15m]) > 10
        labels: {severity: warning}
        annotations:
          summary: "Something on {{ $labels.instance }} keeps changing nrpd's routes or queues"
