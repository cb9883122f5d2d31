package access

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"

	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
)

// Files are what TCP clients are checked against. ClientCA may be empty.
type Files struct {
	Cert, Key, ClientCA, Users string
}

// A Guard authenticates callers. It reloads its files when they change.
type Guard struct {
	insecure  bool
	cert      *reloading[tls.Certificate]
	clientCAs *reloading[*x509.CertPool] // This is nil if client certificates are not accepted.
	users     *reloading[map[string]User]
	passwords *passwords
	log       *slog.Logger
	logLimit  *rate.Limiter
}

// Local returns a guard for the Unix socket. If insecure, it also lets any
// TCP client in, in plain text.
func Local(insecure bool, log *slog.Logger) *Guard {
	return &Guard{insecure: insecure, log: log, logLimit: rate.NewLimiter(5, 100)}
}

// LogRefusal logs a warning, with a rate limit. An unauthenticated client must
// not be able to push the audit lines out of the journal.
func (g *Guard) LogRefusal(message string, args ...any) {
	if g.logLimit.Allow() {
		g.log.Warn(message, args...)
	}
}

// Secure returns a guard for the Unix socket and for TLS.
func Secure(f Files, log *slog.Logger) (*Guard, error) {
	g := Local(false, log)
	g.passwords = newPasswords()
	var err error
	g.cert, err = newReloading(log, func(c [][]byte) (tls.Certificate, error) { return tls.X509KeyPair(c[0], c[1]) }, f.Cert, f.Key)
	if err != nil {
		return nil, fmt.Errorf("server certificate: %w", err)
	}
	g.users, err = newReloading(log, func(c [][]byte) (map[string]User, error) { return parseUsers(c[0]) }, f.Users)
	if err != nil {
		return nil, fmt.Errorf("users: %w", err)
	}
	if f.ClientCA != "" {
		g.clientCAs, err = newReloading(log, func(c [][]byte) (*x509.CertPool, error) { return ParseCAs(c[0]) }, f.ClientCA)
		if err != nil {
			return nil, fmt.Errorf("client CA: %w", err)
		}
	}
	return g, nil
}

// ParseCAs reads a bundle of PEM certificates.
func ParseCAs(bundle []byte) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(bundle) {
		return nil, errors.New("no PEM certificate in it")
	}
	return pool, nil
}

// FromSocket stands for the address of a caller on the Unix socket.
const FromSocket = "local"

// A Caller is an authenticated client.
type Caller struct {
	User
	// From is the client's address, or FromSocket.
	From string
	// chain is the certificate that proved the name, if one did.
	chain []*x509.Certificate
	// listed is set when the users file gave the role.
	listed bool
}

// String names the caller in the audit log and the history.
func (c Caller) String() string { return c.Name + "@" + c.From }

// Authenticate identifies the caller of an RPC. Its errors are gRPC statuses.
func (g *Guard) Authenticate(ctx context.Context) (Caller, error) {
	p, ok := peer.FromContext(ctx)
	if !ok {
		return Caller{}, status.Error(codes.Unauthenticated, "the connection has no peer")
	}
	switch info := p.AuthInfo.(type) {
	case trusted:
		return info.caller, nil
	case credentials.TLSInfo:
		return g.login(ctx, p.Addr.(*net.TCPAddr), info.State.PeerCertificates)
	}
	return Caller{}, status.Error(codes.Unauthenticated, "the connection is of no known kind")
}

// login follows gNMI §3.1: a password that is given is checked, certificate or not.
func (g *Guard) login(ctx context.Context, from *net.TCPAddr, chain []*x509.Certificate) (Caller, error) {
	addr := from.AddrPort().Addr().Unmap()
	name, password := firstValue(ctx, "username"), firstValue(ctx, "password")
	c := Caller{From: addr.String(), listed: true}
	switch {
	case password != "":
		c.User = g.users.get()[name]
		c.Name = name
		ok, err := g.passwords.check(ctx, addr, c.User, password)
		if err != nil {
			return c, err
		}
		if !ok {
			return c, status.Error(codes.Unauthenticated, "wrong user name or password")
		}
		return c, nil
	case len(chain) == 0:
		return c, status.Error(codes.Unauthenticated, "give a client certificate signed by the daemon's client CA, or a user name and password")
	}
	subject := chain[0].Subject.CommonName
	c.User = g.users.get()[subject]
	c.chain = chain
	c.Name = subject
	if name != "" && name != subject {
		return c, status.Errorf(codes.Unauthenticated, "the certificate is for %q; user %.64q needs a password", subject, name)
	}
	return c, g.Recheck(c)
}

// Recheck fails if the credentials of c have expired, or changed in the files,
// so that a stream does not outlive its credentials.
func (g *Guard) Recheck(c Caller) error {
	if !c.listed {
		return nil
	}
	if c.chain != nil {
		opts := x509.VerifyOptions{
			Roots: g.clientCAs.get(), Intermediates: x509.NewCertPool(),
			KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
		}
		for _, cert := range c.chain[1:] {
			opts.Intermediates.AddCert(cert)
		}
		if _, err := c.chain[0].Verify(opts); err != nil {
			return status.Errorf(codes.Unauthenticated, "client certificate: %v", err)
		}
	}
	switch now, ok := g.users.get()[c.Name]; {
	case !ok:
		return status.Errorf(codes.Unauthenticated, "%q is not in the daemon's users file", c.Name)
	case now.Role != c.Role, c.chain == nil && now.Hash != c.Hash:
		return status.Errorf(codes.Unauthenticated, "the role or password of %q has changed; log in again", c.Name)
	}
	return nil
}

func firstValue(ctx context.Context, key string) string {
	if values := metadata.ValueFromIncomingContext(ctx, key); len(values) > 0 {
		return values[0]
	}
	return ""
}
