package client

import (
	"regexp"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var transportFraming = regexp.MustCompile(`^connection error: desc = "(?:transport: )?(?:Error while dialing: )?(.*)"$`)

// Reason words the failure of a call, without gRPC's framing.
func Reason(err error) string {
	s := status.Convert(err)
	if s.Code() == codes.DeadlineExceeded {
		return "no answer in time"
	}
	return transportFraming.ReplaceAllString(s.Message(), "$1")
}
