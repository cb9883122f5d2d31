package hostcfg

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// sysctl names one interface's setting. It is read and written in the calling
// thread's namespace.
type sysctl struct{ family, iface, name string }

func (s sysctl) path() string {
	return fmt.Sprintf("/proc/sys/net/%s/conf/%s/%s", s.family, s.iface, s.name)
}

// String spells the name as sysctl(8) takes it, with a slash for an interface's dot.
func (s sysctl) String() string {
	return fmt.Sprintf("net.%s.conf.%s.%s", s.family, strings.ReplaceAll(s.iface, ".", "/"), s.name)
}

// value is zero for an interface that has just gone.
func (s sysctl) value() int {
	text, _ := os.ReadFile(s.path())
	n, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return n
}

// EnableIPv6 clears disable_ipv6 on an interface, and reports whether it was set.
func EnableIPv6(iface string) (bool, error) {
	s := sysctl{"ipv6", iface, "disable_ipv6"}
	if s.value() == 0 {
		return false, nil
	}
	if err := os.WriteFile(s.path(), []byte("0"), 0); err != nil {
		return true, fmt.Errorf("IPv6 is disabled on it: set the sysctl %s=0 (nrpd could not: %w)", s, err)
	}
	return true, nil
}

// reversePathDrops reads how many IPv4 packets rp_filter has dropped.
func reversePathDrops() uint64 {
	text, _ := os.ReadFile("/proc/thread-self/net/netstat")
	return netstatCounter(string(text), "IPReversePathFilter")
}

// netstatCounter finds a counter in pairs of lines, names above values.
func netstatCounter(text, name string) uint64 {
	lines := strings.Split(text, "\n")
	for i := 0; i+1 < len(lines); i += 2 {
		values := strings.Fields(lines[i+1])
		for column, heading := range strings.Fields(lines[i]) {
			if heading == name && column < len(values) {
				n, _ := strconv.ParseUint(values[column], 10, 64)
				return n
			}
		}
	}
	return 0
}
