package gnmi

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"testing"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/nrpd/nrpd/internal/access"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

func allocatedBy(f func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

// direct calls Set with no connection, whose buffers would count as allocations.
func direct(t *testing.T) (*memory, func(encodedSet) error) {
	m := newMemory(t)
	s := newService(Model{}, m, slog.New(slog.DiscardHandler))
	return m, func(req encodedSet) error {
		_, err := s.set(context.WithValue(t.Context(), callerKey{}, access.Caller{}), req)
		return err
	}
}

func encodedText(t *testing.T, text string) []byte {
	raw, err := proto.Marshal(message(t, &gpb.SetRequest{}, text))
	lab.Check(t, err)
	return raw
}

func updateOf(value []byte) []byte {
	return appendBytes(nil, setUpdate, appendBytes(nil, updateValue, value))
}

func rootJSON(text string) []byte { return updateOf(appendBytes(nil, valueJSON, []byte(text))) }

func numbered(format string, from, to int) string {
	var b strings.Builder
	for i := from; i < to; i++ {
		fmt.Fprintf(&b, format+",", i)
	}
	return strings.TrimSuffix(b.String(), ",")
}

func TestRefusedSetCostsLittleMoreThanItsSize(t *testing.T) {
	const n = 100_000
	many := func(text string) string { return strings.Repeat(text+",", n-1) + text }
	empties := func(field byte) []byte { return bytes.Repeat([]byte{field<<3 | 2, 0}, maxScalars+1) }
	nested := empties(arrayElement)[:2]
	for range 4 {
		nested = appendBytes(nil, arrayElement, appendBytes(nil, valueLeafList, nested))
	}
	_, set := direct(t)
	for name, c := range map[string]struct {
		req  []byte
		want string
	}{
		"a long list":      {rootJSON(`{"nrps":{"nrp":[` + many("{}") + `]}}`), "/nrps/nrp: has 100000 entries; the limit is 65536"},
		"a long leaf-list": {rootJSON(`{"lsp-ping":{"config":{"allowed-sources":[` + many(`""`) + `]}}}`), "the limit is 1024"},
		"an enumeration":   {rootJSON(`{"srv6":{"sids":{"sid":[{"name":"a","config":{"flavors":[` + many(`"psp"`) + `]}}]}}}`), "the limit is 3"},
		"wrong values":     {rootJSON(`{"policies":{"policy":[{"color":1,"endpoint":"::1","config":{"steer":[` + many("0")[2:] + `]}}]}}`), "expected a string"},
		"an unknown key":   {rootJSON(`{"x":[` + many("[]") + `]}`), `unknown key "x"`},
		"many keys":        {rootJSON(`{` + many(`"a":0`) + `}`), "more than 1024 keys"},
		"deep JSON":        {rootJSON(strings.Repeat("[", n)), "nested more than 32 deep"},
		"operations":       {empties(setDelete), "the limit is 500000"},
		"extensions":       {empties(5), "at most 4096 times"},
		"elements":         {appendBytes(nil, setDelete, empties(pathElem)), "at most 32 elements"},
		"keys":             {appendBytes(nil, setDelete, appendBytes(nil, pathElem, empties(elemKey))), "at most 16 keys"},
		"scalars":          {updateOf(appendBytes(nil, valueLeafList, empties(arrayElement))), "at most 1048576 values"},
		"merged values":    {appendBytes(nil, setUpdate, empties(updateValue)), "has several"},
		"deep scalars":     {updateOf(appendBytes(nil, valueLeafList, nested)), "nested at most 5 deep"},
	} {
		var err error
		used := allocatedBy(func() { err = set(c.req) })
		if !strings.Contains(fmt.Sprint(err), c.want) || used > 2*len(c.req)+1<<20 {
			t.Errorf("%s: %d bytes took %d, and gave %.200v; want %q", name, len(c.req), used, err, c.want)
		}
	}
}

func TestLimitsHoldOverAllOperations(t *testing.T) {
	m, set := direct(t)
	var req []byte
	for i := range 40 {
		req = append(req, rootJSON(`{"links":{"link":[`+numbered(`{"name":"e%d"}`, i*1000, (i+1)*1000)+`]}}`)...)
	}
	if err := set(req); !strings.Contains(fmt.Sprint(err), "/links/link: has at least 9000 entries; the limit is 1024") {
		t.Error(err)
	}
	if len(m.requests) > 0 {
		t.Error("the Set reached the backend")
	}
	for want, total := range map[string]*setTotals{"500000 operations": {patterns: maxOperations - 1}, "8000000 values": {values: maxSetValues}} {
		err := total.add(operation{patterns: make([]pattern, 2), value: m.config})
		if status.Code(err) != codes.ResourceExhausted || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestListAtItsLimitIsAccepted(t *testing.T) {
	m, set := direct(t)
	links := func(from int) []byte {
		return rootJSON(`{"links":{"link":[` + numbered(`{"name":"e%d"}`, from, from+512) + `]}}`)
	}
	// Writing the same entries again and again makes the setTotals measure the list.
	lab.Check(t, set(append(encodedText(t, `delete {}`), bytes.Repeat(append(links(0), links(512)...), 9)...)))
	if got := m.config.Below("links/link").Len(); got != 1024 {
		t.Errorf("there are %d links", got)
	}
	lab.Check(t, set(rootJSON(`{"lsp-ping":{"config":{"egress-prefixes":[`+numbered(`"1::%x/128"`, 0, 1<<16)+`]}}}`)))
}

func TestScalarsFitEveryLeafList(t *testing.T) {
	var visit func(*tree.Schema)
	visit = func(s *tree.Schema) {
		if s.Config && s.Kind == tree.LeafList && s.Type.Enums == nil && s.MaxElements > maxScalars {
			t.Errorf("%s may have %d values", s, s.MaxElements)
		}
		for _, child := range s.Children {
			visit(child)
		}
	}
	visit(yang.Schema())
}

func TestPathsAreCountedBeforeTheyAreDecoded(t *testing.T) {
	g := start(t)
	empties := func(field byte) []byte { return bytes.Repeat([]byte{field<<3 | 2, 0}, maxRequestSize/2-10) }
	get, subscribe := &gpb.GetRequest{}, &gpb.SubscribeRequest{}
	get.ProtoReflect().SetUnknown(empties(2))
	subscribe.ProtoReflect().SetUnknown(appendBytes(nil, 1, empties(2)))
	used := allocatedBy(func() {
		_, err := g.Get(g.ctx, get)
		g.wantError(err, codes.ResourceExhausted, "at most 4096 paths")
		stream, err := g.Subscribe(g.ctx)
		lab.Check(t, err)
		lab.Check(t, stream.Send(subscribe))
		_, err = stream.Recv()
		g.wantError(err, codes.ResourceExhausted, "at most 4096 paths")
	})
	if used > 24*maxRequestSize {
		t.Errorf("client and server took %d bytes", used)
	}
}
