// Package bgpls reports SR Policy candidate paths in BGP-LS (RFC 9857), each
// with its NRP, and learns paths from BGP SR Policy routes (RFC 9830). It has
// the codecs, which do no I/O, and a Speaker built on GoBGP. Both are meant for
// use outside nrpd too.
package bgpls
