// Package client is a gNMI client for one nrpd, which may be of an older or newer
// release. It is not for use outside nrpd.
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"sync/atomic"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/nrpd/nrpd/internal/access"
	"github.com/nrpd/nrpd/internal/model/revision"
)

// These locate a daemon by default. The port is the one that IANA assigns to gNMI.
const (
	DefaultRunDir = "/run/nrpd"
	SocketName    = "gnmi.sock"
	DefaultPort   = "9339"
)

// Options say how to connect to a daemon.
type Options struct {
	// Name is what errors call the node. The default is the node's own name.
	Name string
	// RunDir holds the socket that is used unless there is a Target.
	RunDir string
	// Target is HOST or HOST:PORT. The TLS and login options apply only to it.
	Target string
	// CA, Cert and Key are PEM files. Without CA, the system's are trusted.
	CA, Cert, Key string
	// ServerName is expected in the daemon's certificate, in place of the host.
	ServerName         string
	Username, Password string
	// Insecure disables TLS. It is allowed only for a loopback address.
	Insecure bool
	// Dial, if set, opens the connections, for example from another network namespace.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// A Client is a connection to one daemon. It also carries the daemon's other
// gRPC services.
type Client struct {
	*grpc.ClientConn
	// GNMI is the raw service.
	GNMI gpb.GNMIClient

	name    string
	history *revision.History
	// model is nil unless the client caches the model revision.
	model *atomic.Pointer[revision.Date]
}

// Dial prepares a connection. For a remote daemon, the first call opens it.
func Dial(o Options) (*Client, error) {
	network, address := "unix", filepath.Join(cmp.Or(o.RunDir, DefaultRunDir), SocketName)
	authority := "localhost"
	opts := []grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials())}
	var err error
	if o.Target == "" {
		err = checkSocket(address)
	} else {
		network, address = "tcp", withPort(o.Target)
		authority = address
		opts, err = o.security(address)
	}
	if err != nil {
		return nil, err
	}
	dial := o.Dial
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	conn, err := grpc.NewClient("passthrough:///"+authority, append(opts,
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return dial(ctx, network, address) }),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
	)...)
	if err != nil {
		return nil, fmt.Errorf("connect to %s: %w", address, err)
	}
	return &Client{ClientConn: conn, GNMI: gpb.NewGNMIClient(conn), name: o.Name, history: revision.Known()}, nil
}

// checkSocket tries the socket, and adds a remedy to the usual errors.
func checkSocket(socket string) error {
	conn, err := net.Dial("unix", socket)
	switch {
	case err == nil:
		return conn.Close()
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("no permission to use %s: run as root, or join the group nrpd", socket)
	}
	return fmt.Errorf("nrpd is not running, or has another --run-dir: %w", err)
}

func withPort(target string) string {
	if _, _, err := net.SplitHostPort(target); err == nil {
		return target
	}
	if _, err := netip.ParseAddr(target); err == nil {
		return net.JoinHostPort(target, DefaultPort)
	}
	return target + ":" + DefaultPort
}

func (o Options) security(address string) ([]grpc.DialOption, error) {
	if o.Insecure {
		return []grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials())}, access.CheckLoopback(address)
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: o.ServerName}
	if o.CA != "" {
		bundle, err := os.ReadFile(o.CA)
		if err != nil {
			return nil, fmt.Errorf("CA: %w", err)
		}
		config.RootCAs, err = access.ParseCAs(bundle)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", o.CA, err)
		}
	}
	if o.Cert != "" || o.Key != "" {
		cert, err := tls.LoadX509KeyPair(o.Cert, o.Key)
		if err != nil {
			return nil, fmt.Errorf("client certificate: %w", err)
		}
		config.Certificates = []tls.Certificate{cert}
	}
	opts := []grpc.DialOption{grpc.WithTransportCredentials(credentials.NewTLS(config))}
	if o.Username != "" {
		opts = append(opts, grpc.WithPerRPCCredentials(login{"username": o.Username, "password": o.Password}))
	}
	return opts, nil
}

// login is the metadata of gNMI §3.1.
type login map[string]string

func (l login) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return l, nil
}

func (login) RequireTransportSecurity() bool { return true }
