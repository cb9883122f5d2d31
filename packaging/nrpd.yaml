# nrpd's configuration. As shipped it is empty: nrpd opens no port and changes
# no forwarding. After an edit:
#
#   nrpctl check /etc/nrpd/nrpd.yaml
#   nrpctl diff /etc/nrpd/nrpd.yaml
#   systemctl reload nrpd
#   nrpctl status
#
# The manual is in /usr/share/doc/nrpd, and the model in /usr/share/nrpd/yang.

## Network Resource Partitions. An ID means the same across the network.
#nrps:
#  - {id: 1, name: gold}

## The links of the SR domain. A packet for a SID is accepted only from these.
#links:
#  - name: eth1
#    capacity: 10G                  # bit/s; default: the interface's speed
#    partitions:
#      - {nrp: 1, bandwidth: 1G}    # guaranteed, and the ceiling without max-bandwidth

## End.NRP SIDs. Each forwards to a neighbour, through one partition.
#srv6:
#  locator: slices                  # FRR's; without FRR, prefix: fc00:0:1::/48
#  source-address: fc00:0:1::1
#  sids:
#    - name: gold-east
#      address: "fc00:0:1:fe01::"   # default: allocated from the locator, and kept
#      nrp: 1
#      adjacencies:
#        - {interface: eth1, next-hop: "2001:db8:f:1::2"}

## SR Policies that start here, and the prefixes steered into them.
#policies:
#  - color: 1
#    endpoint: "fc00:0:3::1"
#    steer: ["2001:db8:12::/64", 198.51.100.0/24]
#    candidate-paths:
#      - discriminator: 1
#        nrp: 1
#        segment-lists:
#          - {id: 1, segments: ["fc00:0:1:fe01::", "fc00:0:2:fe01::"]}

## A controller that learns of the policies through BGP-LS.
#bgp:
#  asn: 65001
#  neighbors:
#    - {address: 192.0.2.100, asn: 65001, families: [link-state]}

## Answer MPLS ping and traceroute from these sources.
#lsp-ping:
#  enabled: true
#  allowed-sources: [192.0.2.0/24]
