package srv6

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/nrpd/nrpd/internal/sidalloc"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/endpoint"
	"github.com/nrpd/nrpd/srv6/internal/fib"
	"github.com/nrpd/nrpd/srv6/internal/headend"
	"github.com/nrpd/nrpd/srv6/internal/netdev"
	"github.com/nrpd/nrpd/srv6/internal/pass"
	"github.com/nrpd/nrpd/srv6/internal/sched"
)

// parts joins the parts of the data plane, which do not import each other. Which
// depends on which is written here, and in events.go for the kernel's events.
type parts struct {
	pass     *pass.Pass
	programs *bpf.Datapath
	loader   *loader
	relay    *relay

	netdev      *netdev.Table
	pair        *netdev.Pair
	kernelDrops *netdev.KernelDrops
	sched       *sched.Scheduler
	fib         *fib.Table
	endpoint    *endpoint.Table
	headend     *headend.Table

	// forwardsIPv4 and forwardsIPv6 are the namespace's sysctls.
	forwardsIPv4, forwardsIPv6 bool
	// pruned is set once nothing adopted waits to be asked for.
	pruned bool
	// baseErr says why the programs or nrpd0 could not be set up. Every entry depends on them.
	baseErr error
}

func newParts(o Options, s *sockets, allocator *sidalloc.Allocator, seg6local bool) *parts {
	p := &parts{pass: &pass.Pass{Conn: s.conn, Log: o.Log}, programs: &bpf.Datapath{}}
	p.loader = &loader{programs: p.programs, sender: s.sender, log: o.Log}
	p.relay = &relay{sockets: s, log: o.Log}
	p.netdev = netdev.New(p.pass, p.programs, p.interfaceChanged)
	p.pair = netdev.NewPair(p.netdev, s.namespace)
	p.kernelDrops = netdev.NewKernelDrops(p.pair)
	p.sched = sched.New(p.pass, p.programs, p.netdev)
	p.fib = fib.New(p.pass, p.netdev, o.FRR)
	p.endpoint = endpoint.New(endpoint.Options{
		Pass: p.pass, Programs: p.programs, Interfaces: p.netdev, Links: p.sched, Routes: p.fib.SIDs,
		Allocator: allocator, FRR: o.FRR, Seg6Local: seg6local,
	})
	p.headend = headend.New(p.pass, p.programs, p.fib.Steering, p.firstHop)
	return p
}

func (p *parts) firstHop(sid netip.Addr) (mtu uint32, loop error) {
	if local, ok := p.endpoint.Lookup(sid); ok {
		return local.MTU, nil
	}
	path := p.fib.Resolver.PathTo(sid)
	if path.Loops {
		return path.MTU, path.Err
	}
	return path.MTU, nil
}

// changes is what a pass has changed in the entries' state.
type changes struct {
	// all is set when baseErr has changed.
	all bool
	// rerouted are the first SIDs of other nodes that may now resolve differently.
	rerouted []netip.Addr
	sched    sched.Changes
	endpoint endpoint.Changes
	policies []headend.Key
}

// reconcile is one pass. It builds from the queues upwards and removes the other
// way, so that no packet is ever sent to something that is not there.
func (p *parts) reconcile(settings Settings) (c changes, err error) {
	p.endPass()
	defer p.endPass()
	c.rerouted = p.fib.Resolver.Reconcile()
	for _, sid := range c.rerouted {
		p.headend.FirstSIDChanged(sid)
	}
	was := p.baseErr
	p.baseErr = p.installBase(settings)
	c.all = !pass.SameError(p.baseErr, was)
	if p.baseErr != nil {
		return c, p.baseErr
	}
	for prefix := range p.fib.TakeInvalid() {
		p.routeChanged(prefix)
	}

	for link := range p.netdev.Reconcile() {
		p.sched.InvalidateLink(link)
	}
	c.sched = p.sched.Reconcile()
	for link := range c.sched.Usability {
		p.endpoint.LinkChanged(link)
	}
	for key := range c.sched.Queues {
		p.endpoint.QueueChanged(key.Link, key.NRP)
	}
	c.endpoint = p.endpoint.Reconcile()
	for sid := range c.endpoint.Addresses {
		p.headend.FirstSIDChanged(sid)
	}
	p.relay.reconcile(p.headend.Len() > 0, settings.ICMPRate)
	c.policies = p.headend.Reconcile()

	p.endpoint.Prune()
	p.sched.Prune()
	p.netdev.Prune()
	return c, cmp.Or(p.pass.Err(), p.pruneBase())
}

func (p *parts) endPass() {
	p.pass.Reset()
	p.fib.EndPass()
}

func (p *parts) routeChanged(prefix netip.Prefix) {
	p.endpoint.RouteChanged(prefix)
	p.headend.RouteChanged(prefix)
}

// retry marks all that failed for the next pass.
func (p *parts) retry() {
	p.netdev.Retry()
	p.sched.Retry()
	p.fib.Steering.Retry()
	p.endpoint.Retry()
	p.headend.Retry()
}

func (p *parts) configured() bool { return p.sched.Len()+p.endpoint.Len()+p.headend.Len() > 0 }

// installBase sets up the programs and nrpd0, which exist only while something is configured.
func (p *parts) installBase(settings Settings) error {
	if !p.configured() {
		return nil
	}
	if !p.programs.Loaded() {
		if err := p.loader.load(0); err != nil {
			return err
		}
	}
	altered, err := p.pair.Reconcile()
	p.fib.SetDevice(p.pair.Device)
	if altered {
		p.fib.InvalidateOwn()
	}
	if err != nil {
		return err
	}
	err = p.programs.PutSettings(bpf.Settings{
		Cover: p.endpoint.Cover(), Device: p.pair.Device, Segmenter: p.pair.Segmenter,
		ICMPRate: settings.ICMPRate, FastPath: settings.FastPath, Seg6Local: p.endpoint.UsesSeg6Local(),
	})
	if err != nil {
		return err
	}
	if err := p.pair.Attach(); err != nil {
		return err
	}
	p.kernelDrops.Start()
	return nil
}

// pruneBase leaves no trace once nothing is configured.
func (p *parts) pruneBase() error {
	if p.configured() || !p.pruned {
		return nil
	}
	if err := p.pair.Delete(); err != nil {
		return err
	}
	p.fib.SetDevice(0)
	return p.loader.unload()
}

// adopt reads the kernel, and takes over the maps of any program of ours.
func (p *parts) adopt() error {
	defer p.endPass()
	if err := errors.Join(p.netdev.ReadAll(), p.readForwarding()); err != nil {
		return err
	}
	predecessor, err := p.netdev.RunningProgram()
	if err != nil {
		return err
	}
	hasDevice := p.pair.Adopt()
	if predecessor == 0 && !hasDevice {
		return nil
	}
	if err := p.loader.load(predecessor); err != nil {
		return err
	}
	if err := errors.Join(p.netdev.Adopt(), p.sched.Adopt(), p.endpoint.Adopt(), p.headend.Adopt()); err != nil {
		return err
	}
	p.fib.SetDevice(p.pair.Device)
	return p.fib.Adopt(func(prefix netip.Prefix) bool {
		return p.headend.IsInstalled(prefix) || prefix.IsSingleIP() && p.endpoint.IsInstalled(prefix.Addr())
	})
}

func (p *parts) readForwarding() (err error) {
	p.forwardsIPv4, p.forwardsIPv6, err = p.pass.Conn.Forwarding()
	return err
}

// setLocator reports whether the locator has changed.
func (p *parts) setLocator(l endpoint.Locator) bool {
	changed := p.endpoint.SetLocator(l)
	p.fib.SetLocator(p.endpoint.Locator().Locator)
	return changed
}

func (p *parts) setSettings(s Settings) {
	if s.ViaZebra != p.fib.SIDs.ViaZebra {
		p.fib.SIDs.ViaZebra = s.ViaZebra
		p.endpoint.InvalidateAll()
	}
	p.fib.SetSource(s.Source)
	p.endpoint.Source = s.Source
	p.headend.SetSource(s.Source)
}

// setRole tells an interface's role from what the scheduler has for it.
func (p *parts) setRole(name string) {
	role := netdev.Outside
	if _, isLink := p.sched.Link(name); isLink {
		role = netdev.Link
	}
	if p.sched.HasPartitions(name) {
		role = netdev.QueuedLink
	}
	p.netdev.SetRole(name, role)
}
