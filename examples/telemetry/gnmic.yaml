# gnmic --config gnmic.yaml subscribe
#
# The certificates are those of `nrpctl certs /etc/nrpd/tls pe1.example.net`.

tls-ca: /etc/nrpd/tls/ca.crt
tls-cert: /etc/nrpd/tls/monitor.crt
tls-key: /etc/nrpd/tls/monitor.key
encoding: proto

targets:
  pe1.example.net:9339: {}

subscriptions:
  counters:
    mode: stream
    stream-mode: sample
    sample-interval: 10s
    paths:
      - /links/link/partitions/partition/state/counters
      - /srv6/sids/sid/state/counters
      - /policies/policy/state/counters
  events:
    mode: stream
    stream-mode: on-change
    heartbeat-interval: 5m
    paths:
      - /links/link/state/up
      - /srv6/sids/sid/state/installed
      - /system/troubles

outputs:
  screen:
    type: file
    file-type: stdout
    format: event
