package metrics

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

func TestScrape(t *testing.T) {
	root, err := tree.DecodeStateJSON(yang.Schema(), nil, []byte(`{
		"system": {"state": {"start-time": 1500000000}, "commits": {"commit": [{"revision": 1, "state": {"time": 1}}]}},
		"links": {"link": [{"name": "e0", "state": {"up": true}, "partitions": {"partition": [
			{"nrp": 1, "state": {"nrp": 1, "bandwidth": 64000, "counters": {"out-octets": 18446744073709551615, "backlog-pkts": 3}}},
			{"nrp": 22, "state": {"counters": {"backlog-pkts": 0}}}]}}]},
		"srv6": {"sids": {"sid": [{"name": "a\"b\\c", "state": {"forwarding": "ebpf"}}]}}}`))
	if err != nil {
		t.Fatal(err)
	}
	body := scrape(t, root)
	parser := expfmt.NewTextParser(model.LegacyValidation)
	parsed, err := parser.TextToMetricFamilies(strings.NewReader(body))
	if err != nil || parsed["go_goroutines"] == nil || parsed["nrpd_link_partition_out_octets_total"].GetType().String() != "COUNTER" {
		t.Fatalf("%v in\n%s", err, body)
	}
	got := regexp.MustCompile(`(?m)^nrpd_.*`).FindAllString(body, -1)
	want := []string{
		`nrpd_system_start_time_seconds 1.5`,
		`nrpd_link_up{link="e0"} 1`,
		`nrpd_link_partition_bandwidth_bits_per_second{link="e0",nrp="1"} 64000`,
		`nrpd_link_partition_out_octets_total{link="e0",nrp="1"} 18446744073709551615`,
		`nrpd_link_partition_backlog_pkts{link="e0",nrp="1"} 3`,
		`nrpd_link_partition_backlog_pkts{link="e0",nrp="22"} 0`,
		`nrpd_srv6_sid_forwarding{sid="a\"b\\c",value="ebpf"} 1`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}

func scrape(t *testing.T, root tree.Node) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() {
		done <- Serve(ctx, l, func(func(*tree.Schema) bool) (tree.Node, error) { return root, nil }, slog.Default())
	}()
	defer func() {
		cancel()
		if <-done != nil {
			t.Error("Serve failed")
		}
	}()
	resp, err := http.Get("http://" + l.Addr().String() + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(body)
}

func TestNamesAreDistinctAndDocumented(t *testing.T) {
	names := map[string]bool{}
	for _, f := range families(yang.Schema(), nil) {
		labels := slices.Sorted(slices.Values(append([]string{"value", "job", "instance"}, f.labels...)))
		if names[f.name] || len(slices.Compact(labels)) != len(f.labels)+3 || !model.LegacyValidation.IsValidMetricName(f.name) {
			t.Errorf("%s%v clashes or is invalid", f.name, f.labels)
		}
		names[f.name] = true
	}
	for _, file := range []string{"../../../examples/telemetry/alerts.yml", "../../../docs/telemetry.md"} {
		text, err := os.ReadFile(file)
		used := regexp.MustCompile(`nrpd_[a-z0-9_]+`).FindAllString(string(text), -1)
		if err != nil || len(used) == 0 {
			t.Errorf("%s names no metric: %v", file, err)
		}
		for _, name := range used {
			if !names[name] {
				t.Errorf("%s: there is no metric %s", file, name)
			}
		}
	}
}
