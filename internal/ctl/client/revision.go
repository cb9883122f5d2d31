package client

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/model/revision"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/version"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// A TooOldError says that a node's release lacks a feature. Nothing was changed.
type TooOldError struct {
	Node, Feature string
	Has, Needs    revision.Revision
}

func (e *TooOldError) Error() string {
	return fmt.Sprintf("%s is too old for %s: it runs nrpd %s (model %s), and that needs nrpd %s (model %s) or later",
		e.Node, e.Feature, e.Has.Release, e.Has.Date, e.Needs.Release, e.Needs.Date)
}

// GRPCStatus makes the error count as the refusal that the daemon would have given.
func (e *TooOldError) GRPCStatus() *status.Status {
	return status.New(codes.InvalidArgument, e.Error())
}

// WithCachedModel returns a client on the same connection that asks for the daemon's
// model revision only once. Keep it for one operation, as the daemon may be upgraded.
func (c *Client) WithCachedModel() *Client {
	cached := *c
	cached.model = new(atomic.Pointer[revision.Date])
	return &cached
}

// Model returns the revision of the YANG module that the daemon serves. It asks
// each time, unless the client came from [Client.WithCachedModel].
func (c *Client) Model(ctx context.Context) (revision.Date, error) {
	if c.model == nil {
		return c.fetchModel(ctx)
	}
	if cached := c.model.Load(); cached != nil {
		return *cached, nil
	}
	model, err := c.fetchModel(ctx)
	if err == nil {
		c.model.Store(&model)
	}
	return model, err
}

func (c *Client) fetchModel(ctx context.Context) (revision.Date, error) {
	resp, err := c.GNMI.Capabilities(ctx, &gpb.CapabilityRequest{})
	if err != nil {
		return "", err
	}
	for _, model := range resp.GetSupportedModels() {
		if model.GetName() == yang.Schema().Module {
			return revision.Date(model.GetVersion()), nil
		}
	}
	return "", fmt.Errorf("the target does not serve the YANG module %s; is it nrpd?", yang.Schema().Module)
}

// Require returns a [*TooOldError] unless the daemon's model has all the paths.
// It is for a feature, such as "show drops", that makes no sense without them.
func (c *Client) Require(ctx context.Context, feature string, paths ...tree.Path) error {
	var newest requirement
	for _, path := range paths {
		newest = newer(newest, c.pathRequirement(path))
	}
	return c.check(ctx, requirement{feature, newest.since})
}

// Supports returns a [*TooOldError] if a change uses what the daemon's model lacks.
func (c *Client) Supports(ctx context.Context, change Change) error {
	var newest requirement
	for _, path := range change.Delete {
		newest = newer(newest, c.pathRequirement(path))
	}
	for _, put := range slices.Concat(change.Replace, change.Update) {
		newest = newer(newest, c.pathRequirement(put.Path))
		newest = newer(newest, c.dataRequirement(put.Node))
	}
	return c.check(ctx, newest)
}

// Preserves returns an error if a change would replace configuration that a later
// release added. This client cannot read that, so it would be lost without warning.
func (c *Client) Preserves(ctx context.Context, change Change) error {
	if len(change.Replace) == 0 {
		return nil
	}
	model, err := c.Model(ctx)
	if err != nil || model <= yang.Revision {
		return err
	}
	for _, put := range change.Replace {
		notifications, err := c.fetch(ctx, gpb.GetRequest_CONFIG, []tree.Path{put.Path})
		if err != nil {
			return err
		}
		for _, n := range notifications {
			for _, u := range n.GetUpdate() {
				if _, err := tree.DecodeJSON(yang.Schema(), put.Path, u.GetVal().GetJsonVal()); err != nil {
					return c.tooNew(ctx, err)
				}
			}
		}
	}
	return nil
}

// A requirement is a part of the model, with the revision that added it.
type requirement struct {
	what  string
	since revision.Revision
}

// newer prefers a if both have the same revision, so that a container is named before its leaves.
func newer(a, b requirement) requirement {
	if b.since.Date > a.since.Date {
		return b
	}
	return a
}

func (c *Client) requirementOf(name string) requirement {
	return requirement{name, c.history.Since(name)}
}

func (c *Client) pathRequirement(path tree.Path) (newest requirement) {
	for _, step := range path {
		newest = newer(newest, c.requirementOf(step.Schema.String()))
	}
	return newest
}

// dataRequirement looks only at configuration, since Set sends nothing else.
func (c *Client) dataRequirement(root tree.Node) (newest requirement) {
	// A file may have many thousands of entries, so each node of the model is looked up once.
	seen := map[*tree.Schema]bool{}
	var visit func(tree.Node)
	visit = func(n tree.Node) {
		s := n.Schema()
		if !n.Exists() || !s.Config {
			return
		}
		if !seen[s] && s.Parent != nil {
			seen[s] = true
			newest = newer(newest, c.requirementOf(s.String()))
		}
		switch {
		case !s.IsLeaf():
			for child := range n.Children() {
				visit(child)
			}
		case len(s.Type.Enums) == 0:
		case s.Kind == tree.Leaf:
			newest = newer(newest, c.requirementOf(revision.EnumName(s, n.Value().String())))
		default:
			for _, v := range n.Values() {
				newest = newer(newest, c.requirementOf(revision.EnumName(s, v.String())))
			}
		}
	}
	visit(root)
	return newest
}

// everyReleaseHas reports whether the first release met a requirement. If so, the
// client need not ask for the daemon's model.
func (c *Client) everyReleaseHas(n requirement) bool {
	return n.since.Date <= c.history.Revisions[0].Date
}

func (c *Client) check(ctx context.Context, n requirement) error {
	if c.everyReleaseHas(n) {
		return nil
	}
	model, err := c.Model(ctx)
	if err != nil || model >= n.since.Date {
		return err
	}
	return c.tooOld(ctx, model, n)
}

// readable leaves out the paths that the daemon's model lacks, since one of them
// would fail the whole request.
func (c *Client) readable(ctx context.Context, paths []tree.Path) ([]tree.Path, error) {
	if !slices.ContainsFunc(paths, func(p tree.Path) bool { return !c.everyReleaseHas(c.pathRequirement(p)) }) {
		return paths, nil
	}
	model, err := c.Model(ctx)
	if err != nil {
		return nil, err
	}
	served := slices.DeleteFunc(slices.Clone(paths), func(p tree.Path) bool { return c.pathRequirement(p).since.Date > model })
	if len(served) == 0 {
		return nil, c.tooOld(ctx, model, c.pathRequirement(paths[0]))
	}
	return served, nil
}

func (c *Client) tooOld(ctx context.Context, model revision.Date, n requirement) error {
	name, release := c.identify(ctx)
	return &TooOldError{Node: name, Feature: n.what, Has: revision.Revision{Date: model, Release: release}, Needs: n.since}
}

func (c *Client) tooNew(ctx context.Context, unknown error) error {
	_, release := c.identify(ctx)
	return fmt.Errorf("the daemon is nrpd %s, and has configuration that nrpctl %s does not know; use nrpctl from the same release as the daemon:\n%w",
		release, version.String(), unknown)
}

// identify returns the daemon's name and release, for a message.
func (c *Client) identify(ctx context.Context) (name, release string) {
	path := typed.Path.System().State()
	root, _ := c.Get(ctx, path.Tree()) // The message is still useful without them.
	state := path.In(root)
	return cmp.Or(c.name, state.Name().Get(), "the daemon"), cmp.Or(state.Version().Get(), "of an unknown release")
}
