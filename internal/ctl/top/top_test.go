package top

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/ctl/meter"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

var example = Frame{
	Time: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC),
	Queues: []Queue{
		{"pe1", "to-p1", 1, "gold", 100 * nrp.Mbps, meter.Reading{Rate: 50 * nrp.Mbps}},
		{"pe1", "to-p1", 2, "silver", 2 * nrp.Gbps, meter.Reading{Rate: 200 * nrp.Mbps, DropRate: 0.2, Backlog: 250_000}},
		{"pe1", "to-p1", 0, "best-effort", 600 * nrp.Mbps, meter.Reading{Rate: 750 * nrp.Mbps, DropRate: 90_000, Backlog: 999}},
	},
	Unreachable: []UnreachableNode{{"p1", "gone\x1b[2J"}},
}

func TestDraw(t *testing.T) {
	want := `03:04:05  3 queues; 1 unreachable node; rates in bit/s; q quits
NODE LINK  NRP         USE                          RATE     OF DROPS/S BACKLOG
pe1  to-p1 1 gold      ###########..........  50%    50M   100M       0     0 B
pe1  to-p1 2 silver    ##...................  10%   200M     2G       1  250 kB
pe1  to-p1 best-effort ##################### 125%   750M   600M   90000   999 B
p1: gone\x1b[2J`
	if diff := cmp.Diff(want, strings.Join(Screen{Width: 80, Height: 24}.Draw(example), "\n")); diff != "" {
		t.Error(diff)
	}
	if small := (Screen{Width: 80, Height: 4}).Draw(Frame{Queues: example.Queues}); !strings.Contains(small[2], "silver") || !strings.Contains(small[3], "best") {
		t.Errorf("a small screen shows %q", small)
	}
	plain := example.Plain()
	if want := `2026-01-02T03:04:05Z node=pe1 link=to-p1 nrp=2 name="silver" rate=200000000 share=2000000000 drop-rate=1 backlog=250000`; plain[1] != want {
		t.Errorf("got %s, want %s", plain[1], want)
	}
}

func TestDrawFitsTheScreen(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name, rate := rapid.String(), rapid.Uint64Range(0, uint64(10*nrp.Tbps))
		var f Frame
		for range rapid.IntRange(0, 40).Draw(t, "queues") {
			f.Queues = append(f.Queues, Queue{
				name.Draw(t, "node"), name.Draw(t, "link"), nrp.ID(rapid.Uint32().Draw(t, "nrp")), name.Draw(t, "name"), nrp.Rate(rate.Draw(t, "share")),
				meter.Reading{Rate: nrp.Rate(rate.Draw(t, "rate")), DropRate: float64(rate.Draw(t, "drops")), Backlog: uint64(rapid.Uint32().Draw(t, "backlog"))},
			})
		}
		for range rapid.IntRange(0, 30).Draw(t, "unreachable") {
			f.Unreachable = append(f.Unreachable, UnreachableNode{"n", name.Draw(t, "reason")})
		}
		s := Screen{Width: rapid.IntRange(60, 200).Draw(t, "width"), Height: rapid.IntRange(5, 50).Draw(t, "height"), Unicode: true}
		lines := s.Draw(f)
		for _, line := range lines {
			if text.Width(line) >= s.Width || text.Safe(line) != line || len(lines) > s.Height {
				t.Fatalf("%d lines, among them %q", len(lines), line)
			}
		}
	})
}

func counted(t *testing.T, packets, dropped int) tree.Node {
	root, err := tree.DecodeStateJSON(yang.Schema(), nil, fmt.Appendf(nil, `{"links": {"link": [{"name": "e", "state": {"overhead": 24},
		"partitions": {"partition": [{"nrp": 1, "state": {"bandwidth": 1000000,
			"counters": {"out-pkts": %d, "out-octets": %d, "dropped-pkts": %d}}}]}}]}}`, packets, 101*packets, dropped))
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func TestFeed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := &feed{node: "a", interval: time.Second, lastUpdate: time.Now()}
		after := func(d time.Duration, want string) {
			t.Helper()
			time.Sleep(d)
			var frame Frame
			f.addTo(&frame)
			if got := strings.Join(frame.Plain(), "\n"); !strings.Contains(got, want) || want == "" && got != "" {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
		f.update(counted(t, 0, 0), time.Now())
		after(2*time.Second, "")
		// A packet takes 125 bytes, or 1000 bits.
		f.update(counted(t, 200, 10), time.Now())
		after(time.Second, "rate=100000 share=1000000 drop-rate=5")

		// A sample in two notifications shows only once it is whole.
		at := time.Now()
		f.update(counted(t, 200, 10), at)
		after(time.Millisecond, "rate=100000")
		f.update(counted(t, 500, 10), at)
		after(999*time.Millisecond, "rate=300000 share=1000000 drop-rate=0")

		f.update(counted(t, 7, 0), time.Now())
		after(time.Second, "rate=7000 ") // the queue is a new one
		after(5*time.Second, "no sample for 6s")
		f.samples, f.err = [3]sample{}, errors.New("gone")
		after(0, `silent="gone"`)
	})
}
