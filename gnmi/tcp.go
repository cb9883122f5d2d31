package gnmi

import (
	"errors"
	"log/slog"

	"github.com/nrpd/nrpd/internal/access"
)

// TCP says how a [Server] is reached over the network. The zero value opens no port.
type TCP struct {
	// Listen is HOST:PORT.
	Listen string
	// Insecure serves plain text with no credentials. Listen must be loopback.
	Insecure bool
	// Cert and Key are the server's PEM files.
	Cert, Key string
	// ClientCA is the PEM file of the CAs that sign client certificates. Without
	// it, clients need a password.
	ClientCA string
	// Users is the file of names, roles and password hashes.
	Users string
}

// Check refuses settings that do not go together, without opening anything.
func (t TCP) Check() error {
	files := t.files() != access.Files{}
	switch {
	case t.Listen == "" && (files || t.Insecure):
		return errors.New("the settings for gNMI over TCP need an address to listen on")
	case t.Listen == "":
		return nil
	case t.Insecure && files:
		return errors.New("gNMI in plain text takes no certificates or users")
	case t.Insecure:
		return access.CheckLoopback(t.Listen)
	case t.Cert == "" || t.Key == "" || t.Users == "":
		return errors.New("gNMI over TCP needs a certificate, its key and a users file; create them with nrpctl certs")
	}
	return nil
}

func (t TCP) files() access.Files {
	return access.Files{Cert: t.Cert, Key: t.Key, ClientCA: t.ClientCA, Users: t.Users}
}

func (t TCP) guard(log *slog.Logger) (*access.Guard, error) {
	if err := t.Check(); err != nil {
		return nil, err
	}
	if t.Listen == "" || t.Insecure {
		return access.Local(t.Insecure, log), nil
	}
	return access.Secure(t.files(), log)
}
