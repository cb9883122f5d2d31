//go:build kernel

package compat

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	reflection "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

const metricsAddress = "127.0.0.1:9100"

// The two ends report their policies to each other, and answer LSP ping.
const edgeServices = `
bgp:
  asn: 65001
  listen-addresses: [%q]
  collector: {enabled: true}
  neighbors: [{address: %q, asn: 65001, source-address: %[1]q, passive: %[3]t, connect-retry: 2}]
lsp-ping:
  enabled: true
  allowed-sources: [192.0.2.0/24]
  ioam: {enabled: true, namespaces: [{id: 7, options: [preallocated-trace], trace-type: [interface-id]}]}
`

// A session runs an operator's usual commands with one release, and records their output.
type session struct {
	*network
	release               release
	output, metrics, grpc facts
}

func TestOutputIsKept(t *testing.T) {
	var old, next *session
	if !t.Run("last release", func(t *testing.T) { old = runSession(t, lastRelease(t)) }) ||
		!t.Run("this checkout", func(t *testing.T) { next = runSession(t, thisCheckout(t)) }) {
		return
	}
	wantKept(t, old.output, next.output,
		"show sids prints [].state.counters.in-pkts, a float64", "show collector prints [].state.nrp, a float64",
		"line verify broken prints .routes[].blame.reason, a string", "status prints .troubles[].remedy, a string",
		"top silent prints .silent[].node, a string", "no such command exits with 2")
	wantKept(t, old.metrics, next.metrics, "nrpd_srv6_sid_in_pkts_total is a COUNTER with labels [sid]")
	wantKept(t, old.grpc, next.grpc, "gnmi.gNMI/Get takes .gnmi.GetRequest (stream false) and gives .gnmi.GetResponse (stream false)")
}

func runSession(t *testing.T, rel release) *session {
	s := &session{release: rel, output: facts{}, metrics: facts{}, grpc: facts{}}
	s.network = startNetwork(t, rel, func(r *figure1.Router) sidecar.Options {
		return sidecar.Options{Config: routerConfig(r, 1), Args: []string{"--metrics-listen", metricsAddress}}
	})
	s.useFiles()
	s.configure()
	s.watchLine()
	s.readServices()
	s.breakLine()
	return s
}

// run records a command's exit status, and what it prints with --json.
func (s *session) run(name, words string) {
	s.t.Helper()
	s.output.addJSON(s.t, name, s.exit(name, s.command(s.release, words+" --json")))
}

func (s *session) exit(name string, cmd *exec.Cmd) string {
	s.t.Helper()
	cmd.Dir = s.CE1.Dir
	output, err := cmd.Output()
	if cmd.ProcessState == nil {
		s.t.Fatal(err)
	}
	s.output.add("%s exits with %d", name, cmd.ProcessState.ExitCode())
	return string(output)
}

// on returns the flag that reaches a router's daemon.
func (s *session) on(router string) string { return " --run-dir " + s.Router(router).Daemon.RunDir }

func (s *session) await(words, text string) {
	s.t.Helper()
	lab.Eventually(s.t, words+" to print "+text, func() error {
		output, _ := s.command(s.release, words).CombinedOutput()
		if !strings.Contains(string(output), text) {
			return fmt.Errorf("it prints %s", output)
		}
		return nil
	})
}

func (s *session) useFiles() {
	s.run("check", "check "+lastRelease(s.t).source+"/examples/pe1.yaml")
	s.run("check of a bad file", "check "+s.CE1.WriteFile("bad.yaml", "nrps: [{id: 0}]\n"))
	s.run("certs", "certs tls pe1.example.net")
	s.run("user set", "user set tls/users bot")
	s.run("user list", "user list tls/users")
	s.run("user remove", "user remove tls/users bot")
	s.run("no such command", "frobnicate")
	s.run("no daemon", "status --run-dir .")
	s.exit("nrpd with a wrong flag", s.CE1.Command(s.release.nrpd, "--frobnicate"))
	s.exit("nrpd with a bad file", s.CE1.Command(s.release.nrpd, "--config", "bad.yaml", "--run-dir", "run", "--state-dir", "state", "--frr-dir", "none"))
	s.exit("nrpd cleanup", s.CE1.Command(s.release.nrpd, "cleanup"))
}

func (s *session) configure() {
	pe1, pe2 := s.Router("pe1"), s.Router("pe2")
	pe2.Daemon.Apply(routerConfig(pe2, 1) + fmt.Sprintf(edgeServices, pe2.Loopback(), pe1.Loopback(), true))
	file := pe1.WriteFile("next.yaml", routerConfig(pe1, 1)+fmt.Sprintf(edgeServices, pe1.Loopback(), pe2.Loopback(), false))
	s.run("diff", "diff --exit-code "+file+s.on("pe1"))
	s.run("apply", "apply --confirm=5m --comment services "+file+s.on("pe1"))
	s.await("show bgp"+s.on("pe1"), "established")
	s.run("status with a pending commit", "status"+s.on("pe1"))
	s.run("confirm", "confirm"+s.on("pe1"))
	s.run("confirm of nothing", "confirm"+s.on("pe1"))
	s.run("rollback", "rollback 2"+s.on("pe1"))
	s.run("history", "history"+s.on("pe1"))
}

func (s *session) watchLine() {
	s.run("line create", fmt.Sprintf("line create gold --from pe1 --to pe2 --bandwidth 10M --backup --steer %s --return-steer %s",
		figure1.Prefix(figure1.Far1), figure1.Prefix(figure1.Near)))
	s.run("line create without room", "line create huge --from pe1 --to pe2 --bandwidth 1G --steer 192.0.2.0/24")
	s.run("line resize", "line resize gold --bandwidth 20M")
	traffic.Await(s.Flow(figure1.Far1))
	s.await("line verify gold --count 2", "is sound")
	s.await("show collector"+s.on("pe1"), "gold")
	s.run("line list", "line list")
	s.run("line show", "line show gold --interval 100ms")
	s.run("line verify", "line verify gold --count 2 --wait 5s")
	s.run("top", "top --count 1 --interval 200ms")
	for _, command := range []string{
		"export", "show nrps", "show links", "show partitions", "show sids", "show policies", "show paths",
		"show bgp", "show collector", "show lsp-ping", "show sid absent",
	} {
		s.run(command, command+s.on("pe1"))
	}
	s.run("healthy status", "status --exit-code"+s.on("pe1"))
	s.scrape(s.Router("pe1"))
}

func (s *session) breakLine() {
	s.Router("p1").IP("link set to-p2 down")
	s.await("line list", "on backup")
	s.await("status"+s.on("p1"), "To do")
	s.run("status", "status --exit-code"+s.on("p1"))
	s.run("line list on backup", "line list")
	s.run("line verify broken", "line verify gold --count 1 --wait 500ms")
	s.scrape(s.Router("p1"))
	lab.Check(s.t, s.Router("p2").Daemon.Stop())
	s.run("top silent", "top --count 1 --interval 200ms")
	s.run("line delete without a node", "line delete gold")
	s.run("line delete", "line delete gold --force")
}

func (s *session) scrape(r *figure1.Router) {
	conn := lab.In(r.Node, func() (net.Conn, error) { return net.Dial("tcp", metricsAddress) })
	defer conn.Close()
	web := http.Client{Transport: &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) { return conn, nil }}}
	resp, err := web.Get("http://" + metricsAddress + "/metrics")
	lab.Check(s.t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	lab.Check(s.t, err)
	s.metrics.addMetrics(s.t, string(text))
}

// readServices asks the daemon, by gRPC's reflection, for all that it serves.
func (s *session) readServices() {
	daemon, err := client.Dial(client.Options{RunDir: s.Router("pe1").Daemon.RunDir})
	lab.Check(s.t, err)
	defer daemon.Close()
	stream, err := reflection.NewServerReflectionClient(daemon).ServerReflectionInfo(s.t.Context())
	lab.Check(s.t, err)
	ask := func(req *reflection.ServerReflectionRequest) *reflection.ServerReflectionResponse {
		lab.Check(s.t, stream.Send(req))
		resp, err := stream.Recv()
		lab.Check(s.t, err)
		return resp
	}
	list := ask(&reflection.ServerReflectionRequest{MessageRequest: &reflection.ServerReflectionRequest_ListServices{}})
	for _, service := range list.GetListServicesResponse().GetService() {
		s.grpc.add("%s is served", service.GetName())
		files := ask(&reflection.ServerReflectionRequest{
			MessageRequest: &reflection.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: service.GetName()},
		})
		for _, encoded := range files.GetFileDescriptorResponse().GetFileDescriptorProto() {
			file := &descriptorpb.FileDescriptorProto{}
			lab.Check(s.t, proto.Unmarshal(encoded, file))
			// These come with the library, so nrpd makes no promise about them.
			if file.GetPackage() != "google.protobuf" {
				s.grpc.addProto(file)
			}
		}
	}
}
