// Package gnmitest reads gNMI notifications for tests, with OpenConfig's code
// and none of the server's.
package gnmitest

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/value"
	"github.com/openconfig/ygot/ygot"
)

// Lines gives a notification as "delete PATH" and "PATH = VALUE". JSON stays as it is.
func Lines(n *gpb.Notification) []string {
	var lines []string
	for _, path := range n.GetDelete() {
		lines = append(lines, "delete "+pathText(n, path))
	}
	for _, u := range n.GetUpdate() {
		lines = append(lines, pathText(n, u.GetPath())+" = "+valueText(u.GetVal()))
	}
	return lines
}

func pathText(n *gpb.Notification, path *gpb.Path) string {
	text, err := ygot.PathToString(&gpb.Path{Elem: slices.Concat(n.GetPrefix().GetElem(), path.GetElem())})
	if err != nil {
		return err.Error()
	}
	return text
}

func valueText(v *gpb.TypedValue) string {
	if json := slices.Concat(v.GetJsonVal(), v.GetJsonIetfVal()); len(json) > 0 {
		return string(json)
	}
	scalar, err := value.ToScalar(v)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(scalar)
}

// A Mirror is what a subscriber knows: values by path.
type Mirror map[string]string

// Apply brings m up to date.
func (m Mirror) Apply(n *gpb.Notification) {
	for _, path := range n.GetDelete() {
		gone := strings.TrimSuffix(pathText(n, path), "/") + "/"
		maps.DeleteFunc(m, func(path, _ string) bool { return strings.HasPrefix(path+"/", gone) })
	}
	for _, u := range n.GetUpdate() {
		m[pathText(n, u.GetPath())] = valueText(u.GetVal())
	}
}

// Until applies what a stream sends, up to a message after which done is true.
func (m Mirror) Until(stream gpb.GNMI_SubscribeClient, done func() bool) error {
	for !done() {
		resp, err := stream.Recv()
		if err != nil {
			return err
		}
		m.Apply(resp.GetUpdate())
	}
	return nil
}
