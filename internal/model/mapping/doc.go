// Package mapping converts between the data of the YANG module and the plain values
// of the daemon's components. It is not for use outside nrpd.
//
// Functions read configuration that has passed model.Check, through package typed.
// [State] builds state from ygot's structs. nrpctl must not import this package,
// because it links the eBPF loader and GoBGP's server.
package mapping
