package headend

import (
	"crypto/rand"
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/icmp"
)

const (
	// mtuLifetime is how long a learned MTU holds (RFC 8201 §4).
	mtuLifetime = 10 * time.Minute
	// renewal is the last part of that, in which probes ask whether the path is
	// still as narrow. Customers would otherwise lose packets to find that out.
	renewal = 3 * time.Second
	// probeInterval is the least time between the unanswered probes of a list.
	probeInterval = time.Second
)

// pathMTU is what Packet Too Big has said about one segment list of a policy.
// Anyone who knows the SIDs can forge an error about a customer's packet. So such an
// error only starts a probe, and the error that quotes the probe sets the MTU.
type pathMTU struct {
	key      Key
	segments []netip.Addr
	// mtu includes the headend's headers. It is zero until a probe has confirmed it.
	mtu     uint32
	expires time.Time
	// token and probed are those of the last probe. probed is zero once it is answered.
	token  icmp.Token
	probed time.Time
}

func hasList(lists []bpf.List, segments []netip.Addr) bool {
	return slices.ContainsFunc(lists, func(l bpf.List) bool { return slices.Equal(l.Segments, segments) })
}

// pathMTUOf returns nil for a list that has drawn no Packet Too Big.
func (t *Table) pathMTUOf(key Key, segments []netip.Addr) *pathMTU {
	for _, path := range t.pathMTUs[key] {
		if slices.Equal(path.segments, segments) {
			return path
		}
	}
	return nil
}

// forgetPathMTUs drops those of a policy's entries that are stale.
func (t *Table) forgetPathMTUs(key Key, stale func(*pathMTU) bool) {
	var kept []*pathMTU
	for _, path := range t.pathMTUs[key] {
		if !stale(path) {
			kept = append(kept, path)
			continue
		}
		delete(t.probes, path.token)
		t.dirty.Add(key)
	}
	if kept == nil {
		delete(t.pathMTUs, key)
	} else {
		t.pathMTUs[key] = kept
	}
}

// SenderOf returns the policy that would send the packet which an error quotes, or reports false.
func (t *Table) SenderOf(e *icmp.PathError) (Key, bool) {
	if e.Source != t.source {
		return Key{}, false
	}
	for bits := e.Destination.BitLen(); bits >= 0; bits-- {
		if pol := t.prefixes.owner[netip.PrefixFrom(e.Destination, bits).Masked()]; pol != nil {
			return pol.key, hasList(pol.Lists, e.Segments)
		}
	}
	return Key{}, false
}

// SuspectMTU takes an error about a policy's packet. It returns the probe that would
// confirm a lower MTU, or reports false.
func (t *Table) SuspectMTU(key Key, e *icmp.PathError, now time.Time) (icmp.MTUProbe, bool) {
	if e.MTU == 0 {
		return icmp.MTUProbe{}, false
	}
	path := t.pathMTUOf(key, e.Segments)
	if path == nil {
		path = &pathMTU{key: key, segments: e.Segments}
		t.pathMTUs[key] = append(t.pathMTUs[key], path)
	}
	if path.mtu != 0 && e.MTU >= path.mtu {
		return icmp.MTUProbe{}, false
	}
	return t.probe(path, e.MTU+1, now)
}

func (t *Table) probe(path *pathMTU, size uint32, now time.Time) (icmp.MTUProbe, bool) {
	if now.Sub(path.probed) < probeInterval {
		return icmp.MTUProbe{}, false
	}
	// A probe that is only late still counts, so the token stays until it is used.
	if path.probed.IsZero() {
		_, _ = rand.Read(path.token[:]) // It never fails.
		t.probes[path.token] = path
	}
	path.probed = now
	return icmp.MTUProbe{Source: t.source, Segments: path.segments, Size: size, Token: path.token}, true
}

// ConfirmMTU takes an error about a probe, and reports whether a policy is now marked.
func (t *Table) ConfirmMTU(e *icmp.PathError, now time.Time) bool {
	path := t.probes[e.Token]
	if path == nil || e.MTU == 0 {
		return false
	}
	delete(t.probes, e.Token)
	path.probed = time.Time{}
	path.mtu = e.MTU
	path.expires = now.Add(mtuLifetime)
	t.dirty.Add(path.key)
	return true
}

// AgeMTUs forgets the MTUs that have expired, and returns probes for those that soon will.
func (t *Table) AgeMTUs(now time.Time) (probes []icmp.MTUProbe) {
	for key := range t.pathMTUs {
		t.forgetPathMTUs(key, func(path *pathMTU) bool {
			if path.mtu == 0 {
				return now.Sub(path.probed) > renewal
			}
			return !now.Before(path.expires)
		})
		for _, path := range t.pathMTUs[key] {
			if path.mtu == 0 || path.expires.Sub(now) > renewal {
				continue
			}
			if probe, ok := t.probe(path, path.mtu+1, now); ok {
				probes = append(probes, probe)
			}
		}
	}
	return probes
}
