package zapi

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"time"
)

// ErrWrongRelease says that zebra did not answer as the codec's release would.
var ErrWrongRelease = errors.New("zebra is of another release")

// Client is a session with zebra. One goroutine may send while another receives.
//
// zebra withdraws the client's routes and SIDs when the session ends, and also
// when any other session with the same instance does.
type Client struct {
	codec        *Codec
	conn         net.Conn
	in           *bufio.Reader
	out          []byte
	capabilities Capabilities
}

// Dial connects to zebra's socket, usually /run/frr/zserv.api, and does the handshake.
// If zebra's answer does not match the codec's release, Dial fails and sends nothing
// more. The context limits only the call.
func Dial(ctx context.Context, path string, codec *Codec) (*Client, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if err != nil {
		return nil, err
	}
	c := &Client{codec: codec, conn: conn, in: bufio.NewReaderSize(conn, math.MaxUint16)}
	stop := context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })
	err = c.handshake()
	if !stop() {
		err = ctx.Err()
	}
	if err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("handshake with zebra as FRR %s: %w", codec.release, err)
	}
	return c, nil
}

func (c *Client) handshake() error {
	if err := c.Send(Hello{}); err != nil {
		return err
	}
	for {
		frame, err := c.readFrame()
		if err != nil {
			return err
		}
		number := binary.BigEndian.Uint16(frame[8:])
		if len(frame) == headerSize+4 && slices.Contains(commandNumbers[cmdError].numbers[:], int(number)) {
			return fmt.Errorf("%w: it does not know that HELLO", ErrWrongRelease)
		}
		if c.codec.command(number) != cmdCapabilities {
			continue
		}
		event, err := c.codec.Decode(frame)
		if err != nil {
			return fmt.Errorf("%w: %w", ErrWrongRelease, err)
		}
		if capabilities, ok := event.(Capabilities); ok {
			c.capabilities = capabilities
			return nil
		}
	}
}

// Capabilities returns zebra's answer in the handshake.
func (c *Client) Capabilities() Capabilities { return c.capabilities }

// Send writes requests in order. If one cannot be encoded, none is written.
// It waits as long as zebra does not read; Close ends the wait.
func (c *Client) Send(requests ...Request) error {
	c.out = c.out[:0]
	for _, r := range requests {
		var err error
		c.out, err = c.codec.Append(c.out, r)
		if err != nil {
			return err
		}
	}
	_, err := c.conn.Write(c.out)
	return err
}

// Receive waits for the next event. The session goes on after [ErrMalformed],
// and is over after any other error.
func (c *Client) Receive() (Event, error) {
	for {
		frame, err := c.readFrame()
		if err != nil {
			return nil, err
		}
		if event, err := c.codec.Decode(frame); event != nil || err != nil {
			return event, err
		}
	}
}

// readFrame returns a message that is valid until the next call.
func (c *Client) readFrame() ([]byte, error) {
	header, err := c.in.Peek(headerSize)
	if err != nil {
		return nil, err
	}
	size, err := frameSize(header)
	if err != nil {
		// The error does not wrap ErrMalformed, because the session cannot continue after a bad header.
		return nil, errors.New("cannot find the next ZAPI message: " + err.Error())
	}
	frame, err := c.in.Peek(size)
	if err != nil {
		return nil, err
	}
	_, err = c.in.Discard(size)
	return frame, err
}

// Close ends the session.
func (c *Client) Close() error { return c.conn.Close() }
