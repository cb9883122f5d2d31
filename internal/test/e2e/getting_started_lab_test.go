//go:build kernel

package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

// privateFiles gives a router its own /etc, /run and /var, and then keeps its
// mount namespace alive. `ip netns exec` has made the mounts private.
const privateFiles = `set -e
mkdir "$0/etc"
mount -n -t tmpfs none "$0/etc"
mkdir "$0/etc/files" "$0/etc/work"
mount -n -t overlay -o "lowerdir=/etc,upperdir=$0/etc/files,workdir=$0/etc/work" none /etc
for folder in /run /var/lib /var/log; do
	mount -n -t tmpfs -o mode=755 none $folder
done
mount -n -t tmpfs none /var/tmp
echo ready
exec sleep infinity`

// aptStandIn leaves the files that the packages of nrpd and FRR would, and starts nrpd.
const aptStandIn = `#!/bin/sh -e
[ "$1" = install ] || exit 0
install -d -o frr -g frr /run/frr /var/lib/frr /var/log/frr
echo 'frr defaults traditional' >/etc/frr/frr.conf
sed -i -E 's/^([a-z0-9]+d)=yes/\1=no/' /etc/frr/daemons
rm -rf /etc/nrpd
install -D -m 600 "$PACKAGING/nrpd.yaml" /etc/nrpd/nrpd.yaml
install -D -m 644 "$PACKAGING/nrpd.default" /etc/default/nrpd
systemctl restart nrpd
`

// systemctlStandIn does what the units would.
const systemctlStandIn = `#!/bin/sh -e
case $* in
"restart systemd-sysctl")
	# The settings under net.core belong to the whole machine.
	grep -v '^net\.core\.' /etc/sysctl.d/90-nrpd.conf | sysctl -q -p - ;;
"restart frr")
	/usr/lib/frr/frrinit.sh restart >/var/log/frr/init 2>&1 </dev/null || { cat /var/log/frr/init; exit 1; } ;;
"reload nrpd")
	kill -HUP "$(cat /run/nrpd.pid)" ;;
"restart nrpd")
	if [ -e /run/nrpd.pid ]; then
		kill "$(cat /run/nrpd.pid)"
		flock -w 120 /run/nrpd.pid true
	fi
	. /etc/default/nrpd
	# The daemon inherits the lock, and so holds it until it has ended.
	exec 9>/run/nrpd.pid
	flock 9
	nrpd $NRPD_FLAGS >>"$NRPD_LOG" 2>&1 </dev/null &
	echo $! >&9
	timeout 120 sh -c "until nrpctl status; do kill -0 $! || exit; sleep 0.1; done" >/dev/null 2>&1 9>&- ;;
*)
	echo "the test has no stand-in for systemctl $*" >&2
	exit 1 ;;
esac
`

// guideRouter is a machine as a reader of docs/getting-started.md has it: with
// the kernel's default settings, and with files of its own at the usual paths.
type guideRouter struct {
	*lab.Node
	// mounts is the process that holds the router's mount namespace.
	mounts *lab.Process
	env    []string
}

func newGuideRouter(t *testing.T, l *lab.Lab, name string) *guideRouter {
	r := &guideRouter{Node: l.Host(name)}
	r.mounts = r.Start("sh", "-c", privateFiles, r.Dir)
	r.mounts.Await("the files of "+name, func() error {
		if !strings.Contains(r.mounts.Log(), "ready") {
			return errors.New("they are not mounted")
		}
		return nil
	})
	lab.Check(t, os.Chmod(r.WriteFile("apt", aptStandIn), 0o755))
	lab.Check(t, os.Chmod(r.WriteFile("systemctl", systemctlStandIn), 0o755))
	r.WriteFile("variables", "")
	packaging, err := filepath.Abs("../../../packaging")
	lab.Check(t, err)
	log := r.WriteFile("nrpd.log", "")
	r.env = []string{
		"PATH=" + r.Dir + ":" + filepath.Dir(sidecar.Program(t, "nrpd")) + ":" + os.Getenv("PATH"),
		"PACKAGING=" + packaging,
		"NRPD_LOG=" + log,
	}
	t.Cleanup(func() {
		if text, err := os.ReadFile(log); err == nil && t.Failed() {
			t.Logf("nrpd's log on %s:\n%s", name, text)
		}
	})
	return r
}

// shell runs commands as the reader's root shell would, and stops at the first
// that fails. The page's variables are kept from one call to the next.
func (r *guideRouter) shell(commands string) (string, error) {
	script := "cd \"$0\"\n. ./variables\n" + commands + "\necho \"N='$N' CORE='$CORE'\" >variables"
	cmd := r.Command("nsenter", "--mount", "--target", strconv.Itoa(r.mounts.PID()), "bash", "-ec", script, r.Dir)
	cmd.Env = append(cmd.Environ(), r.env...)
	cmd.Stdin = strings.NewReader("the password that the reader types\n")
	return lab.Output(cmd)
}
