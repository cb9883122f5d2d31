package daemon

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// rig is a daemon with a real store and gNMI socket, and a plane in memory.
type rig struct {
	t      testing.TB
	dir    string
	d      *Daemon
	plane  *memoryPlane
	client *client.Client
	stop   func()
	// tcp applies from the next start.
	tcp gnmi.TCP
	// alter edits the list of features at each start, unless it is nil.
	alter func([]feature.Feature) []feature.Feature
}

func newRig(t testing.TB, file string) *rig {
	t.Helper()
	return newAlteredRig(t, file, nil)
}

func newAlteredRig(t testing.TB, file string, alter func([]feature.Feature) []feature.Feature) *rig {
	t.Helper()
	r := &rig{t: t, dir: testkit.SocketDir(t), stop: func() {}, alter: alter}
	t.Cleanup(func() { r.stop() })
	r.write(file)
	lab.Check(t, r.start())
	return r
}

func (r *rig) file() string { return filepath.Join(r.dir, "nrpd.yaml") }

func (r *rig) write(text string) { lab.Check(r.t, os.WriteFile(r.file(), []byte(text), 0o600)) }

func (r *rig) start() error {
	log, err := os.OpenFile(filepath.Join(r.dir, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	lab.Check(r.t, err)
	r.plane = newMemoryPlane()
	opts := Options{ConfigFile: r.file(), StateDir: filepath.Join(r.dir, "state"), RunDir: r.dir, GNMI: r.tcp, Log: slog.New(slog.NewTextHandler(log, nil))}
	r.d, err = open(opts, func(*Daemon) (plane, error) { return r.plane, nil })
	lab.Check(r.t, err)
	if r.alter != nil {
		r.d.features = r.alter(r.d.features)
	}
	ctx, cancel := context.WithCancel(context.Background())
	ready, ended := make(chan struct{}), make(chan error, 1)
	go func() { ended <- errors.Join(r.d.Run(ctx, func() { close(ready) }), r.d.Close(), log.Close()) }()
	select {
	case err := <-ended:
		cancel()
		return err
	case <-ready:
	}
	r.client, err = client.Dial(client.Options{RunDir: r.dir})
	lab.Check(r.t, err)
	r.stop = func() {
		r.stop = func() {}
		cancel()
		lab.Check(r.t, errors.Join(r.client.Close(), <-ended))
	}
	return nil
}

func (r *rig) restart() {
	r.t.Helper()
	r.stop()
	lab.Check(r.t, r.start())
}

func (r *rig) log() string {
	text, err := os.ReadFile(filepath.Join(r.dir, "log"))
	lab.Check(r.t, err)
	return string(text)
}

// parse leaves the checks to the daemon.
func (r *rig) parse(text string) tree.Node {
	r.t.Helper()
	config, err := tree.DecodeFile(yang.Schema(), "test", []byte(text), nil)
	lab.Check(r.t, err)
	return config
}

// set sends a change, which replaces the whole configuration unless text is empty.
func (r *rig) set(text string, change client.Change) error {
	r.t.Helper()
	if text != "" {
		change.Replace = []client.Put{{Node: r.parse(text)}}
	}
	_, err := r.client.Set(r.t.Context(), change)
	return err
}

func (r *rig) mustSet(text string) {
	r.t.Helper()
	lab.Check(r.t, r.set(text, client.Change{}))
}

func (r *rig) apply(text string) {
	r.t.Helper()
	lab.Check(r.t, r.set(text, client.Change{SetOptions: gnmi.SetOptions{FromFile: true}}))
}

func (r *rig) get(names string, keys ...tree.Value) tree.Node {
	r.t.Helper()
	path := yang.Schema().Path(names, keys...)
	root, err := r.client.Get(r.t.Context(), path)
	lab.Check(r.t, err)
	return root.Get(path)
}

func (r *rig) revision() uint64 { return r.get("system/state/revision").Value().Uint() }

func (r *rig) wantConfig(text string) {
	r.t.Helper()
	got, err := r.client.Config(r.t.Context())
	lab.Check(r.t, err)
	if !tree.Equal(got, r.parse(text)) {
		r.t.Fatalf("the configuration is\n%swant\n%s", tree.AppendYAML(nil, got), text)
	}
}

// troubles returns the codes that start with prefix, with a blank between them.
func (r *rig) troubles(prefix string) string {
	var codes []string
	for trouble := range r.get("system/troubles/trouble").Entries() {
		codes = append(codes, trouble.Child("code").Value().String())
	}
	return strings.Join(slices.DeleteFunc(codes, func(code string) bool { return !strings.HasPrefix(code, prefix) }), " ")
}

func wantRefusal(t testing.TB, err error, code codes.Code, text string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v (%s), want %s with %q", err, status.Code(err), code, text)
	}
}
