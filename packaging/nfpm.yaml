# packaging/build fills .cache/deb and sets the variables.
name: nrpd
version: ${VERSION}
version_schema: none
arch: ${ARCH}
section: net
priority: optional
maintainer: The nrpd project <nrpd@nrpd.invalid>
homepage: https://github.com/nrpd/nrpd
description: |-
  network slices, BGP-LS and MPLS ping beside FRR
  nrpd runs beside the FRR routing stack. It gives SRv6 End.NRP SIDs queues
  with guaranteed bandwidth, reports SR Policies and their partitions in BGP-LS,
  and answers and sends MPLS ping and traceroute with IOAM discovery. One YANG
  model covers its configuration and state, over gNMI or through nrpctl.
depends: [passwd]
recommends: [frr (>= 8.4)]
umask: 0o022

contents:
  - {src: .cache/deb/bin/nrpd, dst: /usr/sbin/nrpd}
  - {src: .cache/deb/bin/nrpctl, dst: /usr/bin/nrpctl}
  - {src: packaging/nrpd.service, dst: /usr/lib/systemd/system/nrpd.service}
  # Only root may read the configuration: it can hold BGP passwords.
  - {src: packaging/nrpd.yaml, dst: /etc/nrpd/nrpd.yaml, type: config, file_info: {mode: 0o600}}
  - {src: packaging/nrpd.default, dst: /etc/default/nrpd, type: config}
  - {src: yang/modules/*.yang, dst: /usr/share/nrpd/yang/}
  - {src: .cache/deb/man1/*, dst: /usr/share/man/man1/}
  - {src: .cache/deb/man8/*, dst: /usr/share/man/man8/}
  - {src: .cache/deb/bash/*, dst: /usr/share/bash-completion/completions/}
  - {src: .cache/deb/zsh/*, dst: /usr/share/zsh/vendor-completions/}
  - {src: .cache/deb/fish/*, dst: /usr/share/fish/vendor_completions.d/}
  - {src: .cache/deb/doc/*, dst: /usr/share/doc/nrpd/}
  - {src: docs/images/*.svg, dst: /usr/share/doc/nrpd/images/}
  - {src: examples/*.yaml, dst: /usr/share/doc/nrpd/examples/}
  - {src: examples/telemetry/*, dst: /usr/share/doc/nrpd/examples/telemetry/}
  - {src: packaging/debian/copyright, dst: /usr/share/doc/nrpd/copyright}
  - {src: packaging/debian/lintian-overrides, dst: /usr/share/lintian/overrides/nrpd}

scripts:
  postinstall: packaging/debian/postinst
  preremove: packaging/debian/prerm
  postremove: packaging/debian/postrm

deb:
  compression: gzip
