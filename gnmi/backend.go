// Package gnmi serves a data tree over gNMI. It owns paths, encodings,
// subscriptions and access control. The schema and the data come from a [Backend],
// so the package is also meant for use outside nrpd, with another YANG module.
package gnmi

import (
	"context"
	"time"

	"github.com/nrpd/nrpd/yang/tree"
)

// A Backend holds the data that a [Server] serves. Its methods are called
// concurrently. A [tree.Errors] reaches the client as InvalidArgument, an
// error of grpc's status package with its own code, and any other as Internal.
type Backend interface {
	// Snapshot returns the configuration and all state but the sampled leaves,
	// and a channel that is closed once there is a newer snapshot.
	Snapshot() (root tree.Node, changed <-chan struct{})
	// Sample returns the snapshot with sampled leaves filled in: at least those
	// for which wants is true. It is true of all nodes above them as well.
	Sample(wants func(*tree.Schema) bool) (tree.Node, error)
	// Set applies all of a request or none of it, and returns the revision then in force.
	Set(context.Context, Request) (revision uint64, err error)
}

// An EntrySampler is a [Backend] that can sample a few entries of a list at less
// cost than all of them. The server then calls SampleEntries in place of Sample.
type EntrySampler interface {
	// SampleEntries is like Sample. But if entries returns keys for a list, only the
	// entries with those keys need their sampled leaves. They may not exist.
	SampleEntries(wants func(*tree.Schema) bool, entries func(list *tree.Schema) [][]tree.Value) (tree.Node, error)
}

// A Request is one Set.
type Request struct {
	// User names the caller, as NAME@ADDRESS or NAME@local.
	User string
	// Edit makes the new configuration from the one in force. It is nil if the
	// request has no operations.
	Edit func(config tree.Node) (tree.Node, error)
	// Paths has the operations for the audit log, as in "delete /nrps/nrp[id=1]".
	Paths []string
	// Commit is the commit-confirmed extension.
	Commit Commit
	SetOptions
	// ReportKept, unless nil, sets [SetResult.Kept]. Call it before Set returns.
	ReportKept func()
}

// SetOptions are what a Set can ask for beyond gNMI. They travel as JSON in a
// registered extension with the experimental ID.
type SetOptions struct {
	// IfRevision makes the Set fail with Aborted unless that revision is in force.
	IfRevision *uint64 `json:"if-revision,omitempty"`
	// RollbackTo asks for the configuration of that revision, in place of operations.
	RollbackTo *uint64 `json:"rollback-to,omitempty"`
	// FromFile marks a whole configuration that an operator has applied from a file.
	FromFile bool `json:"from-file,omitempty"`
	// Force makes FromFile or RollbackTo replace what the backend would otherwise keep.
	Force bool `json:"force,omitempty"`
	// Comment is kept in the history.
	Comment string `json:"comment,omitempty"`
}

// A SetResult answers [SetOptions], in the same kind of extension.
type SetResult struct {
	Revision uint64 `json:"revision"`
	// Kept says that Force would have given another configuration.
	Kept bool `json:"kept,omitempty"`
}

// CommitAction is a step of a confirmed commit.
type CommitAction uint8

// The actions of the commit-confirmed extension. Only CommitNone and
// CommitStart come with changes.
const (
	CommitNone    CommitAction = iota // an ordinary Set
	CommitStart                       // apply, and roll back after Timeout unless confirmed
	CommitConfirm                     // keep the pending commit
	CommitCancel                      // roll it back now
	CommitExtend                      // roll it back Timeout from now
)

// Commit is the commit-confirmed extension, with its defaults filled in. The
// backend answers FailedPrecondition to CommitNone and CommitStart while a
// commit is pending, and to the other actions while none is. It answers
// InvalidArgument to an ID that is not the pending one.
type Commit struct {
	Action  CommitAction
	ID      string
	Timeout time.Duration
}
