package gnmi

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"runtime"
	"strings"
	"sync"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding"
	grpcproto "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/nrpd/nrpd/internal/access"
)

// A call is the stream of a caller who has authenticated. It keeps the messages
// within the method's limit and the caller's budget.
type call struct {
	grpc.ServerStream
	ctx    context.Context
	method string
	guard  *access.Guard
	budget *budget

	// A Subscribe may still be receiving when its call ends.
	mu      sync.Mutex
	held    int // for the largest request so far
	refunds []func()
	ended   bool
}

func (c *call) Context() context.Context { return c.ctx }

// hold reserves size bytes of the budget in total, until the call ends.
func (c *call) hold(size int) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return status.Error(codes.Canceled, "the call has ended")
	}
	if size <= c.held {
		return nil
	}
	refund, err := c.budget.reserve(size - c.held)
	if err == nil {
		c.held = size
		c.refunds = append(c.refunds, refund)
	}
	return err
}

func (c *call) end() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ended = true
	for _, refund := range c.refunds {
		refund()
	}
}

// rawStream is what gRPC's own stream reads from. Only through it can a request be
// refused by its length: gRPC has one limit for all methods, and then buffers.
type rawStream interface {
	ReadMessageHeader([]byte) error
	Read(n int) (mem.BufferSlice, error)
}

// RecvMsg checks the credentials again, because the call may have been opened long ago.
func (c *call) RecvMsg(m any) error {
	raw, err := c.receive()
	if err != nil {
		return err
	}
	if err := c.guard.Recheck(callerOf(c.ctx)); err != nil {
		return err
	}
	if set, ok := m.(*encodedSet); ok {
		*set = raw
		return c.acquire(c.budget.setting)
	}
	request := m.(proto.Message)
	if strings.HasPrefix(c.method, "/"+gpb.GNMI_ServiceDesc.ServiceName+"/") {
		if err := precheck(request.ProtoReflect().Descriptor(), raw, 0); err != nil {
			return err
		}
	}
	if err := unmarshal(raw, request); err != nil || c.method != gpb.GNMI_Get_FullMethodName {
		return err
	}
	if err := c.acquire(c.budget.getting); err != nil {
		return err
	}
	return c.budget.exceeded()
}

func (c *call) receive() ([]byte, error) {
	from, ok := grpc.ServerTransportStreamFromContext(c.ctx).(rawStream)
	if !ok {
		return nil, status.Error(codes.Internal, "the server was built with a release of gRPC that it does not know")
	}
	var header [5]byte // whether it is compressed, and its length
	if err := from.ReadMessageHeader(header[:]); errors.Is(err, io.EOF) {
		return nil, io.EOF
	} else if err != nil {
		return nil, interrupted(err)
	}
	size := int(binary.BigEndian.Uint32(header[1:]))
	limit, weight := maxRequestSize, requestWeight
	if c.method == gpb.GNMI_Set_FullMethodName {
		limit, weight = maxSetSize, setWeight
	}
	switch {
	case header[0] != 0:
		return nil, status.Error(codes.Unimplemented, "requests cannot be compressed")
	case size > limit:
		return nil, status.Errorf(codes.ResourceExhausted, "the request is %d bytes long; the limit is %d", size, limit)
	}
	if err := c.hold(callWeight + size*weight); err != nil {
		return nil, err
	}
	data, err := from.Read(size)
	if err != nil {
		return nil, interrupted(err)
	}
	defer data.Free()
	return data.Materialize(), nil
}

func interrupted(cause error) error {
	return status.Errorf(codes.Canceled, "the request was interrupted: %v", cause)
}

// acquire waits for a free slot, and holds it until the call ends.
func (c *call) acquire(slots chan struct{}) error {
	select {
	case slots <- struct{}{}:
	case <-c.ctx.Done():
		return asStatus(c.ctx.Err())
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refunds = append(c.refunds, func() { <-slots })
	return nil
}

// SendMsg counts a message until gRPC has written it. That can be long after the
// call has ended, if the client does not read.
func (c *call) SendMsg(m any) error {
	data, err := encoding.GetCodecV2(grpcproto.Name).Marshal(m)
	if err != nil {
		return status.Errorf(codes.Internal, "encoding the answer: %v", err)
	}
	for i, buffer := range data {
		if bytes := buffer.ReadOnlyData(); !mem.IsBelowBufferPoolingThreshold(cap(bytes)) {
			l := &chargedBuffer{buffer: buffer, refund: c.budget.charge(len(bytes))}
			// gRPC just drops what a lost connection had queued.
			runtime.AddCleanup(l, func(refund func()) { refund() }, l.refund)
			data[i] = mem.NewBuffer(&bytes, l)
		}
	}
	return c.ServerStream.SendMsg(data)
}

// A chargedBuffer acts as the pool of a buffer, to learn when gRPC is done with it.
type chargedBuffer struct {
	mem.NopBufferPool
	buffer mem.Buffer
	refund func()
}

func (l *chargedBuffer) Put(*[]byte) {
	l.buffer.Free()
	l.refund()
}

// encoded is the codec for what SendMsg has encoded already.
type encoded struct{ encoding.CodecV2 }

func (encoded) Marshal(m any) (mem.BufferSlice, error) { return m.(mem.BufferSlice), nil }
