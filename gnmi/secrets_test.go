package gnmi

import (
	"fmt"
	"strings"
	"testing"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/grpc/codes"
	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/test/testkit"
)

const neighbor = "/bgp/neighbors/neighbor[address=192.0.2.1]"

func TestMistypedSetShowsNoSecret(t *testing.T) {
	g := start(t)
	rapid.Check(t, func(t *rapid.T) {
		secret := testkit.Secret(t)
		try := func(path string, value *gpb.TypedValue) {
			parsed, err := ygot.StringToStructuredPath(path)
			if err != nil {
				return // no client could send it
			}
			_, err = g.GNMIClient.Set(g.ctx, &gpb.SetRequest{Update: []*gpb.Update{{Path: parsed, Val: value}}})
			if testkit.ShowsSecret(fmt.Sprint(err)) {
				t.Fatalf("%s %v gives %v", path, value, err)
			}
		}
		for path, text := range map[string]string{
			"/":                           `{"bgp":{"neighbors":{"neighbor":[{"address":"192.0.2.1","config":{"asn":1,"password":"SECRET","port":1}}]}}}`,
			neighbor:                      `{"config": {"asn": 1, "password": SECRET}}`,
			neighbor + "/config/password": `"SECRET"`,
			neighbor + "/config/port":     `"SECRET"`,
		} {
			try(path, &gpb.TypedValue{Value: &gpb.TypedValue_JsonIetfVal{JsonIetfVal: []byte(testkit.Mistype(t, text, secret))}})
		}
		scalar := &gpb.TypedValue{Value: &gpb.TypedValue_StringVal{StringVal: secret}}
		for _, end := range []string{"/config/password=SECRET", "/config/password/SECRET", "[password=SECRET]/config", "/config/SECRET"} {
			try(testkit.Mistype(t, neighbor+end, secret), scalar)
		}
		for _, leaf := range []string{"address", "config/asn", "config/families", "config/passive", "config/source-address"} {
			try(neighbor+"/"+leaf, scalar)
		}
	})
	if log := g.log.String(); testkit.ShowsSecret(log) || !strings.Contains(log, "set refused") {
		t.Errorf("the log is\n%.2000s", log)
	}
}

func TestWrongPathNearASecretSaysWhatIsExpected(t *testing.T) {
	g := start(t)
	g.setFails(op("update", neighbor+"/config/pasword", `"x"`), codes.NotFound, neighbor+"/config: the rest of the path is wrong")
	g.getFails("path </bgp/neighbors/neighbor[address=x]>", codes.InvalidArgument, "expected neighbor with a valid address")
}
