package client

import (
	"regexp"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var transportPrefix = regexp.MustCompile(`^connection error: desc = "(?:transport: )?(?:Error while dialing: )?(.*)"$`)

// remedies cover the usual mistakes in connecting to a daemon over TCP.
var remedies = []struct{ symptom, remedy string }{
	{"signed by unknown authority", "name the daemon's CA with --ca, or with the node's `ca` in an inventory"},
	{"x509: certificate is valid for", "connect with a name in its certificate, or give one with --server-name"},
	{"does not look like a TLS handshake", "a daemon with --gnmi-insecure needs --insecure"},
	{"server preface", "the daemon disconnected; see its log for the reason"},
}

// Reason describes a failed call without gRPC's prefix, and adds a remedy if one is known.
func Reason(err error) string {
	s := status.Convert(err)
	if s.Code() == codes.DeadlineExceeded {
		return "no answer in time"
	}
	reason := transportPrefix.ReplaceAllString(s.Message(), "$1")
	for _, known := range remedies {
		if s.Code() == codes.Unavailable && strings.Contains(reason, known.symptom) {
			return reason + "; " + known.remedy
		}
	}
	return reason
}
