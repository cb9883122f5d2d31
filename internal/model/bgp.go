package model

import (
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/model/typed"
)

// maxPasswordBytes is Linux's limit for a TCP MD5 key.
const maxPasswordBytes = 80

func (c *checker) checkBGP() {
	bgp := c.after.BGP()
	if typed.Equal(c.before.BGP(), bgp) {
		return
	}
	if bgp.Config().ASN().Get() == 0 && bgp.Neighbors().Exists() {
		c.refuse(typed.Path.BGP().Config().ASN(), "neighbors need this node's AS number; set asn")
	}
	listen := bgp.Config().ListenAddresses().Get()
	for neighbor := range bgp.Neighbors().All() {
		c.checkNeighbor(neighbor, listen)
	}
}

func (c *checker) checkNeighbor(neighbor typed.BGPNeighbor, listen []netip.Addr) {
	addr, config := neighbor.Address(), neighbor.Config()
	at := typed.Path.BGP().Neighbors().Entry(addr)
	sameFamily := func(a netip.Addr) bool { return a.Is4() == addr.Is4() }
	if !addr.IsGlobalUnicast() && !addr.IsLoopback() {
		c.refuse(at, "%s is not a global, private or loopback address", addr)
	}
	if source := config.SourceAddress().Get(); source.IsValid() && !sameFamily(source) {
		c.refuse(at.Config().SourceAddress(), "%s does not have the same IP version as the neighbor", source)
	}
	if config.Passive().Get() && !slices.ContainsFunc(listen, sameFamily) {
		c.refuse(at.Config().Passive(), "the neighbor cannot connect: listen-addresses has no address of its IP version; add one")
	}
	keepalive := time.Duration(config.KeepaliveInterval().Get()) * time.Second
	holdTime := time.Duration(config.HoldTime().Get()) * time.Second
	if keepalive >= holdTime {
		c.refuse(at.Config().KeepaliveInterval(), "%s is not below the hold time, %s; lower it, or raise hold-time", keepalive, holdTime)
	}
	if len(config.Password().Get()) > maxPasswordBytes {
		c.refuse(at.Config().Password(), "the password is longer than %d bytes", maxPasswordBytes)
	}
}
