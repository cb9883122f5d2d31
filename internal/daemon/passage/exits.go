package passage

import (
	"context"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/probe/probepb"
)

// exits serves `nrpctl line list`.
type exits struct {
	probepb.UnimplementedExitsServer
	state Snapshots
}

func (e exits) Closed(context.Context, *probepb.ClosedRequest) (*probepb.ClosedLinks, error) {
	var closed probepb.ClosedLinks
	root, _ := e.state.Snapshot()
	for link := range typed.Of(root).Links().All() {
		if !link.State().Up().Get() {
			continue
		}
		if notForwarding(link.Name(), true) != "" {
			closed.Ipv4 = append(closed.Ipv4, link.Name())
		}
		if notForwarding(link.Name(), false) != "" {
			closed.Ipv6 = append(closed.Ipv6, link.Name())
		}
	}
	return &closed, nil
}
