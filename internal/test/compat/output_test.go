package compat

import (
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/nrpd/nrpd/internal/probe/probepb"
	"github.com/nrpd/nrpd/internal/test/lab"
)

// addJSON records the keys and types of the JSON values that a command printed.
func (f facts) addJSON(t *testing.T, command, output string) {
	t.Helper()
	for decoder := json.NewDecoder(strings.NewReader(output)); ; {
		var value any
		err := decoder.Decode(&value)
		if errors.Is(err, io.EOF) {
			return
		}
		if err != nil {
			t.Fatalf("%s: %v in\n%s", command, err, output)
		}
		f.addValue(command+" prints ", value)
	}
}

func (f facts) addValue(place string, value any) {
	switch value := value.(type) {
	case map[string]any:
		f.add("%s, an object", place)
		for key, member := range value {
			f.addValue(place+"."+key, member)
		}
	case []any:
		f.add("%s, an array", place)
		for _, element := range value {
			f.addValue(place+"[]", element)
		}
	default:
		f.add("%s, a %T", place, value)
	}
}

// addMetrics records nrpd's own metrics from a scrape. One more label would
// change the series' identity, so the labels are one fact.
func (f facts) addMetrics(t *testing.T, scrape string) {
	t.Helper()
	parser := expfmt.NewTextParser(model.LegacyValidation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(scrape))
	lab.Check(t, err)
	for name, family := range families {
		if !strings.HasPrefix(name, "nrpd_") {
			continue
		}
		for _, series := range family.GetMetric() {
			var labels []string
			for _, label := range series.GetLabel() {
				labels = append(labels, label.GetName())
			}
			f.add("%s is a %s with labels %v", name, family.GetType(), labels)
		}
	}
}

// addProto records the methods, fields and enums of a file of Protocol Buffers.
func (f facts) addProto(file *descriptorpb.FileDescriptorProto) {
	for _, service := range file.GetService() {
		for _, m := range service.GetMethod() {
			f.add("%s.%s/%s takes %s (stream %t) and gives %s (stream %t)", file.GetPackage(), service.GetName(), m.GetName(),
				m.GetInputType(), m.GetClientStreaming(), m.GetOutputType(), m.GetServerStreaming())
		}
	}
	f.addTypes(file.GetPackage(), file.GetMessageType(), file.GetEnumType())
}

func (f facts) addTypes(scope string, messages []*descriptorpb.DescriptorProto, enums []*descriptorpb.EnumDescriptorProto) {
	for _, message := range messages {
		name := scope + "." + message.GetName()
		for _, field := range message.GetField() {
			f.add("%s.%s is field %d, %s %s%s", name, field.GetName(), field.GetNumber(), field.GetLabel(), field.GetType(), field.GetTypeName())
		}
		f.addTypes(name, message.GetNestedType(), message.GetEnumType())
	}
	for _, enum := range enums {
		for _, value := range enum.GetValue() {
			f.add("%s.%s.%s is %d", scope, enum.GetName(), value.GetName(), value.GetNumber())
		}
	}
}

func TestJSONGuardCanFail(t *testing.T) {
	old := facts{}
	old.addJSON(t, "show", `[{"name": "a", "state": {"pkts": 1}}]`)
	for output, lost := range map[string]string{
		`[{"name": "b", "added": true, "state": {"pkts": 2}}]`: "",
		`[{"name": "a", "state": {"packets": 1}}]`:             "show prints [].state.pkts, a float64",
		`[{"name": "a", "state": {"pkts": "1"}}]`:              "show prints [].state.pkts, a float64",
		`{"name": "a", "state": {"pkts": 1}}`:                  "show prints , an array",
	} {
		next := facts{}
		next.addJSON(t, "show", output)
		wantLost(t, old.lostIn(next), lost)
	}
}

func TestMetricsGuardCanFail(t *testing.T) {
	const scrape = "# TYPE nrpd_pkts counter\nnrpd_pkts{sid=\"a\"} 1\n"
	old := facts{}
	old.addMetrics(t, scrape)
	for _, c := range []struct{ from, to, lost string }{
		{`"a"`, `"b"`, ""}, {"pkts", "packets", "nrpd_pkts"}, {"counter", "gauge", "COUNTER"},
		{"sid=", "name=", "[sid]"}, {"sid=", `reason="x",sid=`, "[sid]"},
	} {
		next := facts{}
		next.addMetrics(t, strings.ReplaceAll(scrape, c.from, c.to))
		wantLost(t, old.lostIn(next), c.lost)
	}
}

func TestServicesGuardCanFail(t *testing.T) {
	file := protodesc.ToFileDescriptorProto(new(probepb.Request).ProtoReflect().Descriptor().ParentFile())
	old := facts{}
	old.addProto(file)
	for lost, edit := range map[string]func(*descriptorpb.FileDescriptorProto){
		"SegmentProbe/Probe": func(f *descriptorpb.FileDescriptorProto) { f.Service[0].Method[0].ServerStreaming = new(true) },
		"is field 1":         func(f *descriptorpb.FileDescriptorProto) { f.MessageType[0].Field[0].Number = new(int32(99)) },
	} {
		changed := proto.CloneOf(file)
		next := facts{}
		edit(changed)
		next.addProto(changed)
		wantLost(t, old.lostIn(next), lost)
	}
}
