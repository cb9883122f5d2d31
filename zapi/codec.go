package zapi

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	headerSize = 10
	marker     = 254
	version    = 6

	familyIPv4  = 2
	familyIPv6  = 10
	afiIPv4     = 1
	safiUnicast = 1
	actionEndX  = 2
)

// Types and flags of a next hop.
const (
	hopInterface = 1 + iota
	hopIPv4
	hopIPv4Interface
	hopIPv6
	hopIPv6Interface
	hopBlackhole

	hopHasLabels    = 0x02
	hopHasWeight    = 0x04
	hopHasBackup    = 0x08
	hopHasSeg6      = 0x10
	hopHasSeg6Local = 0x20
	hopHasMAC       = 0x40
)

// Bits of a route's message field.
const (
	routeHasNextHops = 0x001
	routeHasColor    = 0x200
)

// ErrMalformed marks a message that does not have its release's layout.
var ErrMalformed = errors.New("malformed ZAPI message")

// Codec writes and reads the messages of one release, in the default VRF.
//
// It writes as route type "sharp" with a non-zero instance: zebra identifies
// a client's routes by these two values, and no production daemon uses that type.
type Codec struct {
	dialect
	release  Release
	instance uint8
}

// NewCodec returns the codec of a release, or [ErrUnknownRelease]. The instance
// has 16 bits on the wire, but zebra keeps 8 of them with a route, and would
// neither report on nor withdraw the routes of a higher one.
func NewCodec(release Release, instance uint8) (*Codec, error) {
	if instance == 0 {
		return nil, errors.New("ZAPI instance 0 is reserved for sharpd")
	}
	d, err := dialectOf(release)
	if err != nil {
		return nil, err
	}
	return &Codec{dialect: d, release: release, instance: instance}, nil
}

// HasSIDManager reports whether SIDs are reserved one by one, with
// [ReserveSID]. Otherwise a client takes a whole locator, with [GetChunk].
func (c *Codec) HasSIDManager() bool { return c.sidContextSize != 0 }

// Append adds a request, with its header, to b. On error b is as it was.
func (c *Codec) Append(b []byte, r Request) ([]byte, error) {
	cmd := r.command()
	number := commandNumbers[cmd].numbers[c.numbering]
	if number == absent {
		return b, fmt.Errorf("%s: not in FRR %s: %w", cmd, c.release, errors.ErrUnsupported)
	}
	out, err := r.appendBody(append(b, 0, 0, marker, version, 0, 0, 0, 0, byte(number>>8), byte(number)), c)
	if err != nil {
		return b, fmt.Errorf("%s: %w", cmd, err)
	}
	binary.BigEndian.PutUint16(out[len(b):], uint16(len(out)-len(b)))
	return out, nil
}

// Decode reads one whole message, header included. It returns nil if the message
// is for another VRF or has no [Event] type. zebra sends many such messages unsolicited.
func (c *Codec) Decode(frame []byte) (Event, error) {
	size, err := frameSize(frame)
	if err != nil {
		return nil, err
	}
	if size != len(frame) {
		return nil, fmt.Errorf("%w: header says %d bytes, got %d", ErrMalformed, size, len(frame))
	}
	if binary.BigEndian.Uint32(frame[4:]) != 0 {
		return nil, nil
	}
	cmd := c.command(binary.BigEndian.Uint16(frame[8:]))
	r := reader{rest: frame[headerSize:]}
	event := c.decodeBody(cmd, &r)
	if r.err != nil {
		return nil, fmt.Errorf("%w: %s of FRR %s: %w", ErrMalformed, cmd, c.release, r.err)
	}
	return event, nil
}

// frameSize checks a header and returns the size of its message.
func frameSize(header []byte) (int, error) {
	if len(header) < headerSize {
		return 0, fmt.Errorf("%w: %d bytes, a header takes %d", ErrMalformed, len(header), headerSize)
	}
	size := int(binary.BigEndian.Uint16(header))
	if header[2] != marker || header[3] != version || size < headerSize {
		return 0, fmt.Errorf("%w: header has length %d, marker %d and version %d; want at least %d, %d and %d",
			ErrMalformed, size, header[2], header[3], headerSize, marker, version)
	}
	return size, nil
}
