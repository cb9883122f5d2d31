package health

// These troubles concern forwarding.
var (
	LinksNotInstalled = declare("links-not-installed", Error,
		"A link is not installed. `nrpctl show links` gives [the reason](#something-is-not-installed)")
	PartitionsNotInstalled = declare("partitions-not-installed", Error,
		"A partition is not installed. `nrpctl show partitions` gives [the reason](#something-is-not-installed)")
	SIDsNotInstalled = declare("sids-not-installed", Error,
		"A SID is not installed. `nrpctl show sids` gives [the reason](#something-is-not-installed)")
	HostSettings = declare("host-settings", Error,
		"A [host setting](install.md#the-host) stops packets, or a link is now slower than its guaranteed bandwidth")
	NoLocator = declare("no-locator", Error,
		"The SIDs have no SRv6 locator. See [Locators](frr.md#locators)")
	NeighborsUnknown = declare("neighbors-unknown", Warning,
		"nrpd cannot open the sockets with which it [finds the routers on its links](end-nrp.md#neighbors)")
	NextHopsInDoubt = declare("next-hops-in-doubt", Warning,
		"A neighbor's card is gone, and nrpd does not take another for [its new card](end-nrp.md#a-new-card). The message says why")
)

// These troubles concern FRR.
var (
	FRRUnreachable = declare("frr-unreachable", Warning,
		"nrpd has no session with zebra, or does not support this FRR release. See [Working with FRR](frr.md)")
	PathdUnreachable = declare("pathd-unreachable", Error,
		"nrpd cannot read the policies of FRR's pathd. See [Policies](policies.md)")
)

// These troubles concern SR Policies.
var (
	PoliciesDown = declare("policies-down", Error,
		"A policy has no valid candidate path, or its active path is not installed. See [Policies](policies.md)")
	PoliciesSilent = declare("policies-silent", Error,
		"No valid path of a policy answers liveness probes. The policy is probably losing packets")
)

// LinesIncomplete concerns leased lines.
var LinesIncomplete = declare("lines-incomplete", Error,
	"The router has the record of a [line](lines.md), but one of the line's entries is missing or changed. Run `nrpctl line repair`")

// These troubles concern BGP.
var (
	BGPNotRunning = declare("bgp-not-running", Error,
		"BGP has no router ID, or cannot listen on its port. See [BGP-LS](bgp-ls.md)")
	BGPDown = declare("bgp-down", Error,
		"The session with a BGP neighbor is not established")
	BGPRefused = declare("bgp-refused", Error,
		"A neighbor rejected our BGP-LS routes, or sent more than `max-routes`. nrpd reconnects with exponential backoff")
	BGPFamilyMissing = declare("bgp-family-missing", Error,
		"A neighbor does not offer every configured address family")
	BGPRoutesRejected = declare("bgp-routes-rejected", Error,
		"A neighbor sent SR Policy routes that nrpd cannot use. They are treated as withdrawn")
	BGPRoutesNotStored = declare("bgp-routes-not-stored", Warning,
		"Paths learned over BGP are in use, but cannot be written to disk. A restart would restore older paths")
	PathsNotReported = declare("paths-not-reported", Warning,
		"A candidate path is too big for one BGP-LS UPDATE. Forwarding is not affected")
)

// LSPPingDown concerns the responder for MPLS ping.
var LSPPingDown = declare("lsp-ping-down", Error,
	"The responder cannot listen. See [LSP ping](lsp-ping.md)")

// These troubles concern the configuration.
var (
	ConfigConflict = declare("config-conflict", Warning,
		"The file and the stored configuration have both changed. The stored one is in force. "+
			"See [The file and gNMI](configuration.md#the-file-and-gnmi)")
	ConfigFileCutOff = declare("config-file-cut-off", Warning,
		"The configuration file is empty or looks truncated. The stored configuration is in force")
	ConfigFileMissing = declare("config-file-missing", Warning,
		"The configuration file does not exist. The stored configuration is in force")
	ConfigFileRefused = declare("config-file-refused", Warning,
		"The configuration file has an error, or cannot be applied now. The stored configuration is in force")
	StoreUnwritable = declare("store-unwritable", Warning,
		"The state directory is full or not writable, so nrpd refuses changes")
	RollbackFailed = declare("rollback-failed", Error,
		"A commit was not confirmed in time, and the disk or the kernel refuses the rollback. The message gives the cause")
)
