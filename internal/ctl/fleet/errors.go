package fleet

import (
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/ctl/client"
)

// ErrAllUnreachable means that discovery got no answer from any node.
var ErrAllUnreachable = errors.New("no node answers")

// UnknownNodeError means that the inventory does not list a node.
type UnknownNodeError struct{ Node string }

func (e *UnknownNodeError) Error() string {
	return fmt.Sprintf("the inventory has no node %q", e.Node)
}

// NodeError means that a node refused a request, or did not answer it.
type NodeError struct {
	Node string
	// Err is the cause. NodeError has no Unwrap method, so that gRPC's prefix
	// stays out of messages. Use [Code] to classify the error.
	Err error
}

func (e *NodeError) Error() string {
	if tooOld, ok := errors.AsType[*client.TooOldError](e.Err); ok {
		return tooOld.Error() // This message already names the node.
	}
	return e.Node + ": " + client.Reason(e.Err)
}

// Code returns the gRPC code of an error, which may be a [*NodeError].
func Code(err error) codes.Code {
	if e, ok := errors.AsType[*NodeError](err); ok {
		err = e.Err
	}
	return status.Code(err)
}
