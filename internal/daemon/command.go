package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/version"
	"github.com/nrpd/nrpd/srv6"
)

// failure marks an error that is not a usage error, and so has exit status 1.
type failure struct{ error }

func failed(err error) error {
	if err == nil {
		return nil
	}
	return failure{err}
}

// Main runs the nrpd command, and returns its exit status.
func Main(args []string) int {
	root := Command()
	root.SetArgs(args)
	err := root.Execute()
	if err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, "nrpd:", err)
	if _, ok := errors.AsType[failure](err); ok {
		return 1
	}
	fmt.Fprintln(os.Stderr, "See nrpd --help.")
	return 2
}

// Command returns the nrpd command.
func Command() *cobra.Command {
	var opts Options
	var level slog.Level
	root := &cobra.Command{
		Use:   "nrpd",
		Short: "Network slices, BGP-LS and MPLS ping beside FRR",
		Long: `nrpd runs beside FRR. It installs End.NRP SIDs and their QoS queues in the
kernel, reports SR Policies in BGP-LS, and answers MPLS ping. Use nrpctl or gNMI
to configure and monitor it. SIGHUP reloads the configuration file. Forwarding
continues when nrpd stops.`,
		Example:       "  nrpd --config pe1.yaml --frr-dir none",
		Version:       version.String(),
		Args:          cobra.NoArgs,
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := opts.GNMI.Check(); err != nil {
				return err
			}
			if err := frrbridge.CheckRelease(opts.FRRRelease); err != nil {
				return fmt.Errorf("--frr-release: %w", err)
			}
			if opts.FRRDir == "none" {
				opts.FRRDir = ""
			}
			opts.Log = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level}))
			slog.SetDefault(opts.Log)
			return failed(serve(cmd.Context(), opts))
		},
	}
	f := root.Flags()
	f.SortFlags = false
	f.StringVar(&opts.ConfigFile, "config", "/etc/nrpd/nrpd.yaml", "configuration `FILE`, in YAML or JSON")
	f.StringVar(&opts.StateDir, "state-dir", "/var/lib/nrpd", "`DIR` for the stored configuration and its history")
	f.StringVar(&opts.RunDir, "run-dir", "/run/nrpd", "`DIR` for gnmi.sock, which appears after the configuration is applied")
	f.StringVar(&opts.FRRDir, "frr-dir", "/run/frr", "`DIR` of FRR's sockets; \"none\" runs without FRR")
	f.StringVar(&opts.FRRRelease, "frr-release", "", "FRR's `RELEASE`, such as 10.3, overriding the one that zebra reports")
	f.StringVar(&opts.GNMI.Listen, "gnmi-listen", "", "also serve gNMI on `HOST:PORT`; needs TLS and credentials")
	f.StringVar(&opts.GNMI.Cert, "gnmi-cert", "", "the server's certificate, a PEM `FILE`")
	f.StringVar(&opts.GNMI.Key, "gnmi-key", "", "the server's private key, a PEM `FILE`")
	f.StringVar(&opts.GNMI.ClientCA, "gnmi-client-ca", "", "the CAs for client certificates, a PEM `FILE`")
	f.StringVar(&opts.GNMI.Users, "gnmi-users", "", "`FILE` of user names, roles and password hashes")
	f.BoolVar(&opts.GNMI.Insecure, "gnmi-insecure", false, "serve gNMI without TLS or authentication; only on a loopback address")
	f.StringVar(&opts.MetricsListen, "metrics-listen", "", "serve Prometheus metrics on `HOST:PORT`, without TLS or authentication")
	f.TextVar(&level, "log-level", slog.LevelInfo, "the lowest `LEVEL` to log: debug, info, warn or error")
	root.AddCommand(&cobra.Command{
		Use:   "cleanup",
		Short: "Remove everything that nrpd installed in the kernel",
		Long: `Remove nrpd's routes, qdiscs and eBPF programs from this network namespace.
This stops all traffic that nrpd forwards. Stop the daemon first. The stored
configuration is kept.`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return failed(srv6.Cleanup()) },
	})
	return root
}
