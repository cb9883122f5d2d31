package cli

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/access"
	"github.com/nrpd/nrpd/internal/ctl/client"
)

func certsCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "certs DIR [HOST...]",
		Short: "Make certificates for a first try of gNMI over TLS",
		Long: `Make a CA, a server certificate, client certificates for the users admin
(read-write) and monitor (read-only), and a users file. They last a year.

Each HOST is a name or address by which clients reach the daemon. This
machine's name and its loopback addresses are always included.`,
		Example: "  nrpctl certs /etc/nrpd/tls pe1.example.net 192.0.2.1",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			dir, err := filepath.Abs(args[0])
			if err != nil {
				return err
			}
			hosts := args[1:]
			own, _ := os.Hostname() // the loopback addresses do without it
			for _, host := range []string{"localhost", "127.0.0.1", "::1", own} {
				if access.CheckHost(host) == nil && !slices.Contains(hosts, host) {
					hosts = append(hosts, host)
				}
			}
			if err := access.MakeCertificates(dir, hosts); err != nil {
				return err
			}
			f := access.FilesIn(dir)
			return a.report(map[string]any{"directory": dir, "hosts": hosts}, `Start nrpd with:
  --gnmi-listen :%s --gnmi-cert %s --gnmi-key %s --gnmi-client-ca %s --gnmi-users %s
Then try:
  nrpctl --target %s --ca %[4]s --cert %[7]s.crt --key %[7]s.key status`,
				client.DefaultPort, f.Cert, f.Key, f.ClientCA, f.Users, hosts[0], filepath.Join(dir, "admin"))
		},
	}
}
