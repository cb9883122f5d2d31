package cli

import (
	"encoding/json"
	"errors"
	"io"
	"math"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/nrpd/nrpd/internal/lsprpc/lsppb"
	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/lspping/echo"
)

const fecHelp = `

A FEC has one of these forms. Several FECs make a stack, top first:

  PREFIX                    whichever of LDP, OSPF and IS-IS has a label for it
  ldp|bgp|generic PREFIX
  sr|ospf|isis|ospf3 PREFIX
  adjacency sr|ospf|isis|ospf3 local=ADDR remote=ADDR from=NODE to=NODE
  rsvp ENDPOINT tunnel=N sender=ADDR lsp=N [extended=ADDR]
  rsvp-p2mp ID tunnel=N sender=ADDR lsp=N [extended=ADDR]
  mldp|mldp-mp2mp ROOT opaque=HEX
  nil LABEL

For a single prefix, nrpd looks up the labels. Any other FEC needs --labels and
--next-hop. With --json, each line of output is one JSON object. The exit status
is 0 only if no fault is found on the LSP.`

// probeFlags are the flags of ping, trace and ioam.
type probeFlags struct {
	request                   lsppb.Request
	labels, namespaces        []uint
	interval, timeout, jitter time.Duration
	node, egress              string
	ping                      bool
}

func pingCommand(a *app) *cobra.Command {
	p := &probeFlags{ping: true}
	cmd := p.command(a, "ping", "Check an MPLS LSP from end to end", `  nrpctl ping ldp 192.0.2.4/32
  nrpctl ping sr 192.0.2.4/32 --count 100 --interval 10ms --size 1400
  nrpctl ping mldp 192.0.2.1 opaque=01000400000007 --labels 300 --next-hop 10.0.1.2 --jitter 200ms`)
	cmd.Flags().Uint32VarP(&p.request.Count, "count", "c", 5, "send `N` requests")
	cmd.Flags().DurationVarP(&p.interval, "interval", "i", time.Second, "the minimum `TIME` between requests")
	cmd.Flags().Uint32Var(&p.request.Ttl, "ttl", 255, "the labels' `TTL`")
	return cmd
}

func traceCommand(a *app) *cobra.Command {
	p := &probeFlags{}
	cmd := p.command(a, "trace", "Check an MPLS LSP hop by hop", `  nrpctl trace ldp 192.0.2.4/32
  nrpctl trace sr 192.0.2.4/32 --multipath
  nrpctl trace sr 192.0.2.3/32 sr 192.0.2.4/32 --labels 16003,16004 --next-hop 10.0.1.2`)
	p.addTraceFlags(cmd)
	return cmd
}

func ioamCommand(a *app) *cobra.Command {
	p := &probeFlags{}
	cmd := p.command(a, "ioam", "Discover the IOAM capabilities along an MPLS LSP", `  nrpctl ioam ldp 192.0.2.4/32 --namespace 0,7
  nrpctl ioam ldp 192.0.2.4/32 --ping`)
	p.addTraceFlags(cmd)
	cmd.Flags().UintSliceVarP(&p.namespaces, "namespace", "n", []uint{0}, "ask about these `IDs`")
	cmd.Flags().BoolVar(&p.ping, "ping", false, "ask only the egress, which is enough for edge-to-edge")
	cmd.MarkFlagsMutuallyExclusive("ping", "multipath")
	return cmd
}

func (p *probeFlags) addTraceFlags(cmd *cobra.Command) {
	cmd.Flags().Uint32VarP(&p.request.Count, "count", "c", 1, "try each hop up to `N` times if it times out")
	cmd.Flags().Uint32Var(&p.request.Ttl, "ttl", 30, "stop at this `TTL`")
	cmd.Flags().BoolVar(&p.request.Multipath, "multipath", false, "follow every ECMP branch")
}

func (p *probeFlags) command(a *app, name, short, example string) *cobra.Command {
	cmd := &cobra.Command{
		Use: name + " [FEC...]", Short: short, Long: short + "." + fecHelp, Example: example,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := p.complete(cmd, args); err != nil {
				return usageError{err}
			}
			err := p.run(a, cmd)
			if status.Code(err) == codes.InvalidArgument {
				return usagef("%s", describe(err))
			}
			return err
		},
	}
	f, r := cmd.Flags(), &p.request
	f.UintSliceVar(&p.labels, "labels", nil, "push these `LABELS`, top first; 3 pushes none")
	f.StringVar(&r.NextHop, "next-hop", "", "send to the neighbor at `ADDR`")
	f.StringVar(&r.Interface, "interface", "", "send on the interface `NAME`")
	f.StringVar(&r.Source, "source", "", "send from `ADDR` (default: the router ID)")
	f.DurationVarP(&p.timeout, "timeout", "W", 2*time.Second, "wait this `TIME` for a reply")
	f.Uint32VarP(&r.Size, "size", "s", 0, "pad the IP packet under the labels to `BYTES`")
	f.Uint32Var(&r.TrafficClass, "traffic-class", 0, "the labels' traffic `CLASS`, 0 to 7")
	f.DurationVar(&p.jitter, "jitter", 0, "P2MP: spread the replies over this `TIME`")
	f.StringVar(&p.node, "responder", "", "P2MP: only the node at `ADDR` answers")
	f.StringVar(&p.egress, "responder-path", "", "P2MP: only nodes on the path to the egress at `ADDR` answer")
	f.Uint32Var(&r.Leaves, "leaves", 0, "P2MP: expect `N` egresses")
	cmd.MarkFlagsMutuallyExclusive("responder", "responder-path")
	return cmd
}

// complete fills in the parts of the request that no flag sets directly.
func (p *probeFlags) complete(cmd *cobra.Command, args []string) error {
	r := &p.request
	if len(args) == 1 {
		if _, err := netip.ParseAddr(strings.Split(args[0], "/")[0]); err == nil {
			args = []string{"generic", args[0]}
		}
	}
	r.Fec = strings.Join(args, " ")
	_, err := echo.ParseFECs(r.Fec)
	switch {
	case err != nil:
		return err
	case len(args) == 0 && len(p.labels) == 0:
		return errors.New("give a FEC, or --labels and --next-hop")
	case r.Count == 0 || r.Ttl == 0 || p.timeout <= 0 || (cmd.Flags().Changed("interval") && p.interval <= 0) || p.jitter < 0:
		return errors.New("counts, TTLs and times must be above zero") // The daemon would take zero to mean the default.
	}
	if p.ping && !cmd.Flags().Changed("ttl") {
		r.Ttl = 255
	}
	// A value that overflows becomes the maximum, which the daemon refuses.
	ms := func(d time.Duration) uint32 { return uint32(min(math.Ceil(float64(d)/1e6), math.MaxUint32)) }
	r.IntervalMs, r.TimeoutMs, r.JitterMs = ms(p.interval), ms(p.timeout), ms(p.jitter)
	for _, label := range p.labels {
		r.Labels = append(r.Labels, uint32(min(label, math.MaxUint32)))
	}
	for _, id := range p.namespaces {
		r.IoamNamespaces = append(r.IoamNamespaces, uint32(min(id, math.MaxUint32)))
	}
	if p.node != "" {
		r.Responder = &lsppb.Request_ResponderNode{ResponderNode: p.node}
	} else if p.egress != "" {
		r.Responder = &lsppb.Request_ResponderEgress{ResponderEgress: p.egress}
	}
	return nil
}

func (p *probeFlags) run(a *app, cmd *cobra.Command) error {
	daemon, err := a.connect()
	if err != nil {
		return err
	}
	service := lsppb.NewLSPPingClient(daemon)
	call := service.Trace
	if p.ping {
		call = service.Ping
	}
	events, err := call(cmd.Context(), &p.request)
	if err != nil {
		return err
	}
	view := probeView{ping: p.ping}
	for {
		event, err := events.Recv()
		if errors.Is(err, io.EOF) {
			return errors.New("the daemon ended the probe without a summary")
		} else if err != nil {
			return err
		}
		if a.json {
			err = printEvent(a.out, event)
		} else {
			err = a.printf("%s", strings.Join(view.lines(event), "\n"))
		}
		summary := event.GetSummary()
		switch {
		case err != nil || summary.GetSound():
			return err
		case summary != nil:
			return errReported
		}
	}
}

func printEvent(w io.Writer, event *lsppb.Event) error {
	b, err := protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(event)
	if err == nil {
		b, err = json.Marshal(json.RawMessage(b)) // This removes the random spacing that protojson adds.
	}
	if err == nil {
		_, err = io.WriteString(w, text.SafeJSON(string(b))+"\n")
	}
	return err
}
