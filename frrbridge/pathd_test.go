package frrbridge

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/srpolicy"
)

// In the forms that pathd 8.4.4 prints. A PCE made the policy of color 20.
const (
	pathdJSON = `{"frr-pathd:pathd":{"srte":{"segment-list":[{"name":"SL1","segment":[
		{"index":20,"nai":{"type":"ipv4_adjacency","local-address":"10.0.0.1","remote-address":"10.0.0.2"}},
		{"index":10,"sid-value":16001}]}],"policy":[
		{"color":0,"endpoint":"192.0.2.2","candidate-path":[{"preference":1}]},
		{"color":10,"endpoint":"2001:db8::2","name":"gold","binding-sid":1111,"is-operational":true,"candidate-path":[
			{"preference":100,"name":"dyn","is-best-candidate-path":false,"protocol-origin":"local","discriminator":2141805549,"type":"dynamic"},
			{"preference":200,"name":"main","is-best-candidate-path":true,"protocol-origin":"local","discriminator":1487863565,
				"type":"explicit","segment-list-name":"SL1"}]},
		{"color":20,"endpoint":"192.0.2.3","is-operational":false,"candidate-path":[
			{"preference":255,"is-best-candidate-path":true,"discriminator":959862864}]}]}}}`
	pathdDetail = `
Endpoint: 192.0.2.3  Color: 20  Name: light blue  BSID: 2222  Status: Inactive
  * Preference: 255  Name: blue  Type: dynamic  Segment-List: (created by PCE)  Protocol-Origin: PCEP
`
)

func readPathd(document, detail string) []CandidatePath {
	var data pathdData
	if json.Unmarshal([]byte(document), &data) != nil {
		return nil
	}
	paths := data.paths()
	completePCEPaths(paths, detail)
	return paths
}

func TestPathdPolicies(t *testing.T) {
	verdicts := map[srpolicy.Verdict]string{srpolicy.VerdictActive: "active", srpolicy.VerdictInvalid: "down", srpolicy.VerdictUnknown: "unknown"}
	var got []string
	for _, p := range readPathd(pathdJSON, pathdDetail) {
		line := fmt.Sprintf("%s, %s #%d: %s/%s, BSID %s, dynamic %t, %s",
			p.Policy, p.ID.Origin, p.ID.Discriminator, p.PolicyName, p.Name, p.BindingSID, p.Dynamic, verdicts[p.Verdict])
		for _, list := range p.Lists {
			line += fmt.Sprint(" ", list.Segments[0].SID, " ", list.Segments[1].SID, " ", list.Segments[1].Remote)
		}
		got = append(got, line)
	}
	want := []string{
		"color 10 to 2001:db8::2, config #100: gold/dyn, BSID 1111, dynamic true, unknown",
		"color 10 to 2001:db8::2, config #200: gold/main, BSID 1111, dynamic false, active 16001 unknown 10.0.0.2",
		"color 20 to 192.0.2.3, pcep #255: light blue/blue, BSID 2222, dynamic true, down",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// checkPathd wants only paths that have a key, and that the table leaves to pathd.
func checkPathd(t rapid.TB, document, detail string) {
	for _, p := range readPathd(document, detail) {
		if label, _ := p.BindingSID.Label(); p.Policy.Color == 0 || !p.Policy.Endpoint.IsValid() || p.Verdict == 0 || label >= 1<<20 {
			t.Fatalf("got %+v", p)
		}
	}
}

func TestPathdDamagedOutput(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		splice := func(text string) string {
			at := rapid.IntRange(0, len(text)-1).Draw(t, "at")
			return text[:at] + rapid.SampledFrom([]string{"", "0", "99999", "\n", " "}).Draw(t, "with") + text[at+1:]
		}
		checkPathd(t, splice(pathdJSON), splice(pathdDetail))
	})
}

func FuzzPathd(f *testing.F) {
	f.Add(pathdJSON, pathdDetail)
	f.Fuzz(func(t *testing.T, document, detail string) { checkPathd(t, document, detail) })
}
