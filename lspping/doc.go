// Package lspping is MPLS ping and traceroute (RFC 8029) with discovery of IOAM
// capabilities (RFC 9359). Its parts are apart: package echo is the codec,
// package responder answers requests, and package prober sends them.
package lspping
