package client

import (
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

func TestReason(t *testing.T) {
	const untrusted = "authentication handshake failed: tls: failed to verify certificate: x509: certificate signed by unknown authority"
	for want, err := range map[string]error{
		untrusted + "; name the daemon's CA with --ca, or with the node's `ca` in an inventory": status.Error(codes.Unavailable, `connection error: desc = "transport: `+untrusted+`"`),
		"client certificate: signed by unknown authority":                                       status.Error(codes.Unauthenticated, "client certificate: signed by unknown authority"),
		"no answer in time": status.Error(codes.DeadlineExceeded, "context deadline exceeded"),
	} {
		if got := Reason(err); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
