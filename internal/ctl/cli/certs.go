package cli

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/access"
	"github.com/nrpd/nrpd/internal/ctl/client"
)

// certsJSON is what certs prints with --json.
type certsJSON struct {
	Directory string   `json:"directory"`
	Hosts     []string `json:"hosts"`
}

func certsCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "certs DIR [HOST...]",
		Short: "Create certificates to get started with gNMI over TLS",
		Long: `Create a CA, a server certificate, a users file, and client certificates for
the users admin (read-write) and monitor (read-only). The certificates are
valid for one year.

Each HOST is a name or address that clients use to connect to the daemon.
This machine's name and its loopback addresses are always included.`,
		Example: "  nrpctl certs /etc/nrpd/tls pe1.example.net 192.0.2.1",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			dir, err := filepath.Abs(args[0])
			if err != nil {
				return err
			}
			hosts := args[1:]
			own, _ := os.Hostname() // The loopback addresses work without a host name.
			for _, host := range []string{"localhost", "127.0.0.1", "::1", own} {
				if access.CheckHost(host) == nil && !slices.Contains(hosts, host) {
					hosts = append(hosts, host)
				}
			}
			if err := access.MakeCertificates(dir, hosts); err != nil {
				return err
			}
			f := access.FilesIn(dir)
			return a.report(certsJSON{dir, hosts}, `Start nrpd with:
  --gnmi-listen :%s --gnmi-cert %s --gnmi-key %s --gnmi-client-ca %s --gnmi-users %s
Then try:
  nrpctl --target %s --ca %[4]s --cert %[7]s.crt --key %[7]s.key status`,
				client.DefaultPort, f.Cert, f.Key, f.ClientCA, f.Users, hosts[0], filepath.Join(dir, "admin"))
		},
	}
}
