package access

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"

	"google.golang.org/grpc/credentials"
)

// trusted marks a connection whose caller needs no credentials.
type trusted struct{ caller Caller }

func (trusted) AuthType() string { return "trusted" }

// transport lets one gRPC server accept both Unix and TCP connections.
type transport struct {
	credentials.TransportCredentials // TLS
	guard                            *Guard
}

// Transport returns the credentials for a server that g guards.
func (g *Guard) Transport() credentials.TransportCredentials {
	return transport{credentials.NewTLS(&tls.Config{MinVersion: tls.VersionTLS12, GetConfigForClient: g.tlsConfig}), g}
}

func (g *Guard) tlsConfig(*tls.ClientHelloInfo) (*tls.Config, error) {
	if g.cert == nil {
		return nil, errors.New("no server certificate")
	}
	c := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{g.cert.get()}}
	if g.clientCAs != nil {
		c.ClientAuth = tls.VerifyClientCertIfGiven
		c.ClientCAs = g.clientCAs.get()
	}
	return c, nil
}

func (t transport) Clone() credentials.TransportCredentials { return t }

func (t transport) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	if local, ok := conn.(*net.UnixConn); ok {
		name, err := peerName(local)
		return conn, trusted{Caller{User: User{Name: name, Role: ReadWrite}, From: FromSocket}}, err
	}
	if t.guard.insecure {
		host, _, err := net.SplitHostPort(conn.RemoteAddr().String())
		return conn, trusted{Caller{User: User{Name: "anonymous", Role: ReadWrite}, From: host}}, err
	}
	secured, info, err := t.TransportCredentials.ServerHandshake(conn)
	if err != nil && !errors.Is(err, io.EOF) { // EOF means that the client only checked whether the port is open.
		t.guard.LogRefusal("connection refused", "from", conn.RemoteAddr().String(), "reason", fmt.Sprintf("%.256s", err))
	}
	return secured, info, err
}

// CheckLoopback refuses a HOST:PORT to which plain text would leave the machine.
func CheckLoopback(address string) error {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return err
	}
	if host != "localhost" && !net.ParseIP(host).IsLoopback() {
		return fmt.Errorf("plain text is allowed only on a loopback address, and %s is not one", address)
	}
	return nil
}
