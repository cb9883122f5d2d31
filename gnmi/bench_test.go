package gnmi

import (
	"fmt"
	"log/slog"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// sink is a client that only counts bytes.
type sink struct {
	gpb.GNMI_SubscribeServer
	bytes int64
}

func (s *sink) Send(resp *gpb.SubscribeResponse) error {
	s.bytes += int64(len(resp.ProtoReflect().GetUnknown()))
	return nil
}

// BenchmarkSubscriber is what a sample of 10,000 SIDs costs a subscriber that
// shares its encoding with no other, short of gRPC.
func BenchmarkSubscriber(b *testing.B) {
	m := newMemory(b)
	editor := tree.Edit(m.config)
	for i := range 10_000 {
		lab.Check(b, put(editor, yang.Schema().Path("srv6/sids/sid/config/nrp", tree.StringValue(fmt.Sprint("sid", i))), tree.UintValue(1)))
	}
	m.config = editor.Done()
	m.publish()
	client := &sink{}
	sub, err := newService(Model{}, m, slog.Default()).newSubscription(client,
		message(b, &gpb.SubscribeRequest{}, `subscribe {encoding: PROTO subscription {mode: SAMPLE path </.../counters>}}`))
	lab.Check(b, err)
	c := sub.groups[0]
	before, err := sub.sampler.read(c.demand, time.Now())
	lab.Check(b, err)
	m.packets++
	now, err := sub.sampler.read(c.demand, time.Now())
	lab.Check(b, err)
	for b.Loop() {
		client.bytes, c.sent = 0, before.root
		lab.Check(b, sub.update(c, now, true))
		b.SetBytes(client.bytes)
	}
}
