package model

import (
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// A tally sums up a configuration. It lets a check skip the entries that did not
// change, unless one of them is at fault. The zero value is that of no configuration.
type tally struct {
	of typed.Root
	// reserved is the bandwidth of each link's partitions.
	reserved sums[string, nrp.Rate]
	// adjacencies counts those of the SIDs, by the partition that they need.
	adjacencies sums[partitionKey, int]
	// candidates counts the policies' candidate paths, by their NRP.
	candidates sums[nrp.ID, int]
	// steered counts how often each prefix is steered, and allSteered is the total.
	steered    sums[tree.Value, int]
	allSteered int
}

type partitionKey struct {
	link string
	nrp  nrp.ID
}

// sums keeps no sum that is zero.
type sums[K comparable, N int | nrp.Rate] map[K]N

// replace swaps one term of a key's sum for another.
func (s *sums[K, N]) replace(key K, was, is N) {
	switch sum := (*s)[key] - was + is; {
	case sum == 0:
		delete(*s, key)
	case *s == nil:
		*s = sums[K, N]{key: sum}
	default:
		(*s)[key] = sum
	}
}

// follow makes the tally that of another configuration, at the cost of their difference.
func (t *tally) follow(config typed.Root) {
	for was, link := range config.Links().ChangesSince(t.of.Links()) {
		name := typed.Either(was, link).Name()
		for old, partition := range link.Partitions().ChangesSince(was.Partitions()) {
			t.reserved.replace(name, bandwidth(old), bandwidth(partition))
		}
	}
	for was, sid := range config.SRv6().SIDs().ChangesSince(t.of.SRv6().SIDs()) {
		t.countSID(was, -1)
		t.countSID(sid, 1)
	}
	for was, policy := range config.Policies().ChangesSince(t.of.Policies()) {
		t.countCandidates(was, -1)
		t.countCandidates(policy, 1)
		if !typed.Equal(was.Config().Steer(), policy.Config().Steer()) {
			t.countSteered(was, -1)
			t.countSteered(policy, 1)
		}
	}
	t.of = config
}

func (t *tally) countSID(sid typed.SRv6SID, n int) {
	for adjacency := range sid.Adjacencies().All() {
		t.adjacencies.replace(partitionKey{adjacency.Interface(), sid.Config().NRP().Get()}, 0, n)
	}
}

func (t *tally) countCandidates(policy typed.Policy, n int) {
	for candidate := range policy.CandidatePaths().All() {
		t.candidates.replace(candidate.Config().NRP().Get(), 0, n)
	}
}

func (t *tally) countSteered(policy typed.Policy, n int) {
	for _, prefix := range steered(policy) {
		t.steered.replace(prefix, 0, n)
		t.allSteered += n
	}
}
