package kernel

import "github.com/nrpd/nrpd/internal/rtnl"

// Conn queries the network namespace that it was opened in. It takes one request at a time.
type Conn struct{ netlink *rtnl.Conn }

// Dial opens a Conn.
func Dial() (*Conn, error) {
	conn, err := rtnl.Dial()
	if err != nil {
		return nil, err
	}
	return &Conn{conn}, nil
}

// Close closes the socket.
func (c *Conn) Close() error { return c.netlink.Close() }
