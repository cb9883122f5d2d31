nrps: [{id: 1}, {id: 2}]
links:
  - name: a
    capacity: 10G
    partitions:
      - {nrp: 1, bandwidth: 1G}
      - {nrp: 2, bandwidth: 2G, max-bandwidth: 3G, queue-limit: 500000}
  - name: b
srv6:
  prefix: "fc00:0:1::/48"
  source-address: "fc00:0:1::1"
  sids:
    - {name: one, address: "fc00:0:1:1::", nrp: 1, adjacencies: [{interface: a, next-hop: "fe80::2"}]}
    - {name: two, nrp: 2, flavors: [psp, usd], adjacencies: [{interface: a, next-hop: "2001:db8::2"}]}
