package gnmi

import (
	"context"
	"errors"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/yang/tree"
)

// asStatus gives a backend's error its code.
func asStatus(err error) error {
	st, ok := status.FromError(err)
	code := st.Code()
	switch _, invalid := errors.AsType[tree.Errors](err); {
	case ok:
	case invalid:
		code = codes.InvalidArgument
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		code = status.FromContextError(err).Code()
	default:
		code = codes.Internal
	}
	return status.Error(code, shorten(st.Message(), maxErrorSize))
}

func shorten(s string, most int) string {
	if len(s) <= most {
		return s
	}
	return strings.ToValidUTF8(s[:most], "") + "..."
}
