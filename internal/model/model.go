// Package model reads and checks nrpd's configuration. It holds the rules that the
// YANG module cannot express. It is not for use outside nrpd.
//
// nrpctl uses it too, so it must not import the data plane or the BGP speaker.
// Package mapping converts data to and from the values of those components, and
// package typed gives access to the data itself.
package model
