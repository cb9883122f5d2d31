// Package lspping is MPLS ping and traceroute (RFC 8029) with discovery of IOAM
// capabilities (RFC 9359). Package echo is the codec, package responder answers
// requests, and package prober sends them. All three are meant for use outside nrpd too.
package lspping
