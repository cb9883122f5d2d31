package daemon

import (
	"time"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/yang/tree"
)

// describe makes the history entry of a change. The entry has paths but no values,
// so it cannot leak a secret.
func describe(c *feature.Change, from origin) store.Commit {
	const listed = 10
	commit := store.Commit{Time: time.Now(), User: from.user, Source: string(from.source), Comment: from.comment}
	tree.Diff(c.Before, c.After, func(path tree.Path, before, after tree.Node) bool {
		isEntry := len(path[len(path)-1].Keys) > 0
		verb := "change "
		switch {
		case !isEntry && !after.Schema().IsLeaf(), isEntry && before.Exists() && after.Exists():
			return true
		case !before.Exists():
			verb = "add "
		case !after.Exists():
			verb = "delete "
		}
		commit.ChangeCount++
		if commit.ChangeCount <= listed {
			commit.Changes = append(commit.Changes, verb+path.String())
		}
		return false
	})
	return commit
}

// publishHistory updates state from the store. shown is the history that was
// published last.
func (d *Daemon) publishHistory(shown []store.Commit) {
	status, history := d.store.Status(), d.store.History()
	d.state.Publish(func(s *mapping.State) {
		for _, c := range shown {
			if c.Revision < history[0].Revision {
				s.SetCommit(c.Revision, nil)
			}
		}
		for _, c := range history {
			if len(shown) == 0 || c.Revision > shown[len(shown)-1].Revision {
				s.SetCommit(c.Revision, &mapping.Commit{
					Time: c.Time, User: c.User, Comment: c.Comment, Source: mapping.Source(c.Source),
					Changes: c.Changes, ChangeCount: c.ChangeCount,
				})
			}
		}
		publishPending(s, status.Pending)
		d.system.SetRevision(s, status.Revision)
	})
}
