package tree

import (
	"fmt"
	"net/netip"
	"strings"
)

// addressType gives meaning to the typedefs of these names, whose patterns can
// neither check an address fully nor make it canonical.
type addressType struct {
	what, example  string
	v4, v6, prefix bool
	// hostBits allows an interface's address, such as 2001:db8::1/64.
	hostBits bool
}

var addressTypes = map[string]*addressType{
	"ipv4-address":      {what: "an IPv4 address", example: "192.0.2.1", v4: true},
	"ipv6-address":      {what: "an IPv6 address", example: "2001:db8::1", v6: true},
	"ip-address":        {what: "an IP address", example: "192.0.2.1 or 2001:db8::1", v4: true, v6: true},
	"ipv4-prefix":       {what: "an IPv4 prefix", example: "192.0.2.0/24", v4: true, prefix: true},
	"ipv6-prefix":       {what: "an IPv6 prefix", example: "2001:db8::/48", v6: true, prefix: true},
	"ip-prefix":         {what: "an IP prefix", example: "192.0.2.0/24 or 2001:db8::/48", v4: true, v6: true, prefix: true},
	"interface-address": {what: "an address and prefix length", example: "2001:db8::1/64", v4: true, v6: true, prefix: true, hostBits: true},
}

func (t *addressType) parse(text string) (Value, error) {
	if strings.Contains(text, "%") {
		return Value{}, fmt.Errorf("%s has a zone; leave out the %% and what follows it", quote(text))
	}
	host, _, hasLength := strings.Cut(text, "/")
	addr, err := netip.ParseAddr(host)
	switch {
	case err != nil, addr.Is4() && !t.v4, addr.Is6() && !t.v6:
		return Value{}, t.refuse(text)
	case addr.Is4In6():
		return Value{}, fmt.Errorf("%s is an IPv4 address in IPv6 form; write %s, such as %s", quote(text), t.what, t.example)
	case !t.prefix && hasLength:
		return Value{}, fmt.Errorf("%s is a prefix, not an address; write %s", quote(text), addr)
	case !t.prefix:
		return StringValue(addr.String()), nil
	case !hasLength:
		return Value{}, fmt.Errorf("%s has no prefix length; for one host write %s/%d", quote(text), addr, addr.BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return Value{}, t.refuse(text)
	}
	if !t.hostBits && prefix != prefix.Masked() {
		return Value{}, fmt.Errorf("%s has bits set beyond its length; did you mean %s?", quote(text), prefix.Masked())
	}
	return StringValue(prefix.String()), nil
}

func (t *addressType) refuse(text string) error {
	return fmt.Errorf("%s is not %s, such as %s", quote(text), t.what, t.example)
}
