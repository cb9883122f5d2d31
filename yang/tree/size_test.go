package tree

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/textfile"
)

// A large document is read a piece at a time, and must give the same tree and lines.
func TestLargeJSONReadsAsYAMLDoes(t *testing.T) {
	// A box is four values, so 256 of them are just too many to be read at once.
	for _, sizes := range [][]int{{255}, {256}, {1, 300, 255, 256}} {
		for _, lastWeight := range []int{1, 256} {
			var shelves []string
			for id, size := range sizes {
				boxes := make([]string, size)
				for i := range boxes {
					boxes[i] = fmt.Sprintf(`{"name": "b%d", "address": "::1", "weight": %d}`, i, i%256)
				}
				boxes[size-1] = fmt.Sprintf(`{"name": "x", "address": "::1", "weight": %d}`, lastWeight)
				shelves = append(shelves, fmt.Sprintf("{\"boxes\": [\n%s],\n \"id\": %d}", strings.Join(boxes, ",\n"), id))
			}
			text := `{"x-note": [1], "shelves": [` + strings.Join(shelves, ",\n") + "]}"
			got, gotErr := decodeFile(text)
			want, wantErr := decodeFile("--- " + text)
			if !Equal(got, want) || fmt.Sprint(gotErr) != fmt.Sprint(wantErr) || (gotErr == nil) != (lastWeight == 1) {
				t.Errorf("%v: JSON gives %v, and YAML %v", sizes, gotErr, wantErr)
			}
		}
	}
}

func TestLongListOfYAMLIsNotParsed(t *testing.T) {
	const n = 100_000
	limited := *shop.Child("site").Child("config").Child("routes")
	root := &Schema{Config: true, Children: []*Schema{&limited}}
	for _, text := range []string{
		"a: [" + strings.Repeat("0,", n) + "]", "a: {" + strings.Repeat("b,\n", n) + "}",
		"a:\n" + strings.Repeat("- b\n", n), "a:\n" + strings.Repeat("  - b:\n    c:\n", n), strings.Repeat("a: b\n", n),
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := DecodeFile(root, "f", []byte(text), nil)
		runtime.ReadMemStats(&after)
		wantError(t, err, "a list or mapping has more than 1024 entries")
		if used := int(after.TotalAlloc - before.TotalAlloc); used > 2*len(text)+1<<20 {
			t.Errorf("%.20q took %d bytes", text, used)
		}
	}
	// Commas and dashes that part nothing do not count, nor do two lists count as one.
	commas, full := strings.Repeat(",", 2*shortList), strings.Repeat("- b\n", shortList)
	_, _, errs := readYAML([]byte("a: ['"+commas+"'] # ["+commas+"\nb: x["+commas+"\nc:\n"+full+"d:\n"+full), shortList)
	lab.Check(t, errs.Err())
}

func TestWideMappingIsNotParsed(t *testing.T) {
	wide := "{" + strings.Repeat("a,", 500) + "}\n"
	_, _, errs := readYAML([]byte("x-a: 1\nb:\n- "+wide), shortList)
	wantError(t, errs.Err(), "a mapping has more than 256 keys")
	for _, text := range []string{
		"x-a:\n- " + wide, "a:\n- description: >\n    VLANs\n    " + wide, "a: [" + strings.Repeat("{b: 1, c: 2},", 500) + "]",
	} {
		_, _, errs := readYAML([]byte(text), shortList)
		lab.Check(t, errs.Err())
	}
}

func TestKeyWithoutValueCountsTwice(t *testing.T) {
	const members = 100
	for member, refused := range map[string]bool{"a,": true, "a: ,": true, "a: 1,": false, "a: '::',": false} {
		text := "{" + strings.Repeat(member, members) + "}"
		if err := textfile.CheckYAMLSize([]byte(text), members*3/2, shortList); (err != nil) != refused {
			t.Errorf("%q gives %v", member, err)
		}
	}
}
