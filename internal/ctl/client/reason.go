package client

import (
	"regexp"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var transportFraming = regexp.MustCompile(`^connection error: desc = "(?:transport: )?(?:Error while dialing: )?(.*)"$`)

// advices are for the usual mistakes in reaching a daemon over TCP.
var advices = []struct{ symptom, advice string }{
	{"signed by unknown authority", "name the daemon's CA with --ca"},
	{"x509: certificate is valid for", "reach the daemon by a name in its certificate, or give one with --server-name"},
	{"does not look like a TLS handshake", "a daemon with --gnmi-insecure needs --insecure"},
	{"server preface", "the daemon hung up, and its log says why"},
}

// Reason words the failure of a call, without gRPC's framing.
func Reason(err error) string {
	s := status.Convert(err)
	if s.Code() == codes.DeadlineExceeded {
		return "no answer in time"
	}
	reason := transportFraming.ReplaceAllString(s.Message(), "$1")
	for _, known := range advices {
		if s.Code() == codes.Unavailable && strings.Contains(reason, known.symptom) {
			return reason + "; " + known.advice
		}
	}
	return reason
}
