package htb

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
)

// A class's FIFO has the class's number as its handle, and the other kinds that
// number plus these. With handles of their own, one can replace another atomically.
const (
	tbfHandles     = 0x100
	fqCodelHandles = 0x200
)

// onlyClass is where a tbf holds its queue.
func onlyClass(tbf rtnl.Qdisc) rtnl.Handle { return rtnl.MakeHandle(tbf.Handle.Major(), 1) }

// Segments reports whether merged packets are segmented, which takes a kernel with tbf.
func (t *Tree) Segments() bool { return !slices.Contains(t.lacking, "tbf") }

// putQueue gives a class its qdiscs, leaving out those that the kernel lacks.
func (t *Tree) putQueue(c *class, s Shape) error {
	number := s.Handle.Minor()
	slot, parent := &c.queue, s.Handle
	if s.MaxFrame != 0 {
		tbf := rtnl.Qdisc{Handle: rtnl.MakeHandle(number+tbfHandles, 0), Parent: parent, Kind: "tbf", Limit: s.Limit, MaxFrame: s.MaxFrame}
		done, err := t.tryQdisc(c, slot, tbf)
		if err != nil {
			return err
		}
		if done {
			slot, parent = &c.inner, onlyClass(tbf)
		}
	}
	if s.Fair != nil {
		fair := *s.Fair
		fair.Handle, fair.Parent = rtnl.MakeHandle(number+fqCodelHandles, 0), parent
		if done, err := t.tryQdisc(c, slot, fair); done || err != nil {
			return err
		}
	}
	return t.putQdisc(c, slot, rtnl.Qdisc{Handle: rtnl.MakeHandle(number, 0), Parent: parent, Kind: "bfifo", Limit: s.Limit})
}

// tryQdisc is putQdisc for a kind that the kernel may lack. It asks only once,
// since each request has the kernel search for a module.
func (t *Tree) tryQdisc(c *class, slot *rtnl.Qdisc, want rtnl.Qdisc) (done bool, err error) {
	if slices.Contains(t.lacking, want.Kind) {
		return false, nil
	}
	err = t.putQdisc(c, slot, want)
	if errors.Is(err, unix.ENOENT) && slot.Kind != want.Kind {
		t.lacking = append(t.lacking, want.Kind)
		return false, nil
	}
	return err == nil, err
}

// putQdisc makes slot, which is c's queue or inner, match want. Waiting packets
// stay unless the qdisc has to be replaced.
func (t *Tree) putQdisc(c *class, slot *rtnl.Qdisc, want rtnl.Qdisc) error {
	want.Interface = t.ifindex
	if *slot == want {
		return nil
	}
	// A handle cannot change its kind.
	if slot.Handle == want.Handle && slot.Kind != want.Kind {
		if err := t.conn.DeleteQdisc(*slot); err != nil {
			return err
		}
		*slot = rtnl.Qdisc{}
	}
	held, err := t.conn.ReplaceQdisc(want)
	if err != nil {
		return err
	}
	if slot == &c.queue && slot.Handle != held.Handle {
		c.inner, c.drops = rtnl.Qdisc{}, 0
	}
	*slot = held
	if held != want {
		return fmt.Errorf("the kernel made %+v in place of %+v", held, want)
	}
	return nil
}
