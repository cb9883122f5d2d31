# The configuration in format-1.db.gz. Neither file may ever change.

system:
  router-id: 192.0.2.1

nrps:
  - {id: 1, name: line1}
  - {id: 2, name: line2}

links:
  - name: to-p1
    capacity: 10G
    overhead: 24
    partitions:
      - {nrp: 1, bandwidth: 1G}
      - {nrp: 2, bandwidth: 2G, max-bandwidth: 3G, queue-limit: 500000}
  - name: to-p3

srv6:
  locator: slices
  source-address: fc00:0:1::1
  install-via: netlink
  fast-path: true
  sids:
    - {name: allocated, nrp: 1, adjacencies: [{interface: to-p1, next-hop: "fe80::2"}]}
    - name: nrp11
      address: "fc00:0:1:fe11::"
      nrp: 1
      adjacencies:
        - {interface: to-p1, next-hop: "fe80::2"}
    - name: nrp21
      address: "fc00:0:1:fe21::"
      nrp: 2
      flavors: [psp, usd]
      adjacencies:
        - {interface: to-p1, next-hop: "2001:db8:f:1::2"}

policies:
  - color: 1
    endpoint: "fc00:0:4::1"
    name: line1
    steer: ["2001:db8:12::/64", 198.51.100.0/24]
    candidate-paths:
      - discriminator: 1
        name: north
        preference: 200
        nrp: 1
        segment-lists:
          - id: 1
            weight: 1
            segments: ["fc00:0:1:fe11::", "fc00:0:2:fe12::", "fc00:0:3:fe13::"]

lsp-ping:
  enabled: true
  allowed-sources: [192.0.2.0/24]
  rate-limit: 1000
  egress-prefixes: [192.0.2.1/32]
  ioam:
    enabled: true
    namespaces:
      - id: 7
        role: decapsulate
        options: [preallocated-trace, proof-of-transit, edge-to-edge]
        trace-type: [hop-limit-node-id, interface-id, timestamp-seconds, timestamp-fraction]
        e2e-type: [sequence-64, timestamp-seconds, timestamp-fraction]
        timestamp-format: posix
