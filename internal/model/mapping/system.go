package mapping

import (
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// Identity identifies a node. A zero field means the default.
type Identity struct {
	Name     string
	RouterID netip.Addr
}

// ConfiguredIdentity returns the identity that a root of configuration gives.
func ConfiguredIdentity(config tree.Node) Identity {
	system := typed.Of(config).System().Config()
	return Identity{Name: system.Name().Get(), RouterID: system.RouterID().Get()}
}

// System is the state of the daemon as a whole.
type System struct {
	Identity
	Version, Kernel, ConfigFile string
	Started                     time.Time
	Revision                    uint64
	RouterAddress               netip.Addr
}

// SetSystem records the state of the daemon as a whole.
func (s *State) SetSystem(system System) {
	s.putOwn(typed.Path.System().State().Tree(), &binding.System{
		Name: optional(system.Name), RouterId: optionalText(system.RouterID),
		Version: optional(system.Version), Kernel: optional(system.Kernel), ConfigFile: optional(system.ConfigFile),
		StartTime: timestamp(system.Started), Revision: &system.Revision, RouterAddress: optionalText(system.RouterAddress),
	})
}

// SetFRR records the state of the session with zebra.
func (s *State) SetFRR(status frrbridge.Status) {
	s.put(typed.Path.System().FRR().Tree(), &binding.System_Frr{
		Connected: &status.Connected, Release: optional(status.Release), Mpls: &status.MPLS,
		Sessions: &status.Sessions, LastError: optional(status.LastError),
	})
}

// PendingCommit is a commit that is rolled back unless it is confirmed in time.
type PendingCommit struct {
	ID, User string
	Deadline time.Time
	// RollbackTo is the revision that the rollback restores.
	RollbackTo uint64
}

// SetPendingCommit records the pending commit, or with nil, that there is none.
func (s *State) SetPendingCommit(p *PendingCommit) {
	at := typed.Path.System().PendingCommit().Tree()
	if p == nil {
		s.remove(at)
		return
	}
	s.put(at, &binding.System_PendingCommit{Id: &p.ID, User: &p.User, Deadline: timestamp(p.Deadline), RollbackRevision: &p.RollbackTo})
}

// Source says where a commit came from.
type Source string

// The sources, named as in the model.
const (
	SourceGNMI     Source = "gnmi"
	SourceApply    Source = "apply"
	SourceFile     Source = "file"
	SourceRollback Source = "rollback"
)

var sources = map[Source]binding.E_Commit_Source{
	SourceGNMI:     binding.Commit_Source_gnmi,
	SourceApply:    binding.Commit_Source_apply,
	SourceFile:     binding.Commit_Source_file,
	SourceRollback: binding.Commit_Source_rollback,
}

// Commit is an entry of the history.
type Commit struct {
	Time          time.Time
	User, Comment string
	Source        Source
	// Changes holds the first few of ChangeCount changes, as verbs and paths.
	Changes     []string
	ChangeCount uint32
}

// SetCommit records an entry of the history, or with nil, that it is gone.
func (s *State) SetCommit(revision uint64, c *Commit) {
	at := typed.Path.System().Commits().Entry(revision).Tree()
	if c == nil {
		s.remove(at)
		return
	}
	s.put(at, &binding.System_Commit{
		Revision: &revision, Time: timestamp(c.Time), User: &c.User, Comment: optional(c.Comment),
		Source: sources[c.Source], Changes: c.Changes, ChangeCount: &c.ChangeCount,
	})
}

// Trouble is an alarm.
type Trouble struct {
	// Warning is set if all that is configured still works.
	Warning         bool
	Message, Remedy string
}

// SetTrouble records a trouble under a code, such as frr-unreachable, that
// never changes. With nil it records that the trouble is over.
func (s *State) SetTrouble(code string, t *Trouble) {
	at := typed.Path.System().Troubles().Entry(code).Tree()
	if t == nil {
		s.remove(at)
		return
	}
	severity := binding.Trouble_Severity_error
	if t.Warning {
		severity = binding.Trouble_Severity_warning
	}
	s.put(at, &binding.System_Trouble{Code: &code, Severity: severity, Message: &t.Message, Remedy: &t.Remedy})
}
