package srv6

import "net"

// Present reports whether a plane, running or not, has put anything into the
// current network namespace.
func Present() bool {
	_, err := net.InterfaceByName(device.Name)
	return err == nil
}
