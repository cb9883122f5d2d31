package tree

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/test/lab"
)

var shop *Schema

func TestMain(m *testing.M) {
	var err error
	shop, err = Compile("shop", os.DirFS("testdata"), "*.yang")
	if err != nil {
		panic(err)
	}
	m.Run()
}

func decodeFile(text string) (Node, error) {
	return DecodeFile(shop, "f", []byte(text), func(n Node) Errors { return Validate(shop.Empty(), n) })
}

func mustDecode(t rapid.TB, text string) Node {
	t.Helper()
	n, err := decodeFile(text)
	lab.Check(t, err)
	return n
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one with %q", err, want)
	}
}

func wantJSON(t *testing.T, n Node, options JSONOptions, want string) {
	t.Helper()
	if got := string(AppendJSON(nil, n, options)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func shelfPath(id uint64, below string) Path {
	return shop.Path(strings.TrimSuffix("shelves/shelf/"+below, "/"), UintValue(id))
}

func leafAt(path Path, v Value) Node { return path.schema(shop).Leaf(v) }

func labels(root Node) map[uint64]string {
	all := map[uint64]string{}
	for shelf := range root.Child("shelves").Child("shelf").Entries() {
		all[shelf.Child("id").Value().Uint()] = shelf.Child("config").Child("label").Value().String()
	}
	return all
}

// editShelves writes or deletes runs of shelves, long enough to split and empty chunks.
func editShelves(t *rapid.T, e *Editor, leaf string, value func(*rapid.T) Value, model map[uint64]string) {
	for range rapid.IntRange(0, 3).Draw(t, "edits") {
		first, count := rapid.Uint64Range(0, 400).Draw(t, "first"), rapid.SampledFrom([]uint64{1, 2, 70, 150}).Draw(t, "count")
		remove, v := rapid.Bool().Draw(t, "remove"), value(t)
		for id := first; id < first+count; id++ {
			if remove {
				lab.Check(t, e.Delete(shelfPath(id, "")))
				delete(model, id)
			} else {
				lab.Check(t, e.Merge(shelfPath(id, leaf), leafAt(shelfPath(id, leaf), v)))
				model[id] = v.String()
			}
		}
	}
}

func someLabel(t *rapid.T) Value {
	return StringValue(rapid.SampledFrom([]string{"a", "b"}).Draw(t, "label"))
}

func TestEditsMatchAMapAndLeaveOldTreesAlone(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		editor, model := Edit(shop.Empty()), map[uint64]string{}
		for range 4 {
			before, was := editor.Done(), maps.Clone(model)
			editShelves(t, editor, "config/label", someLabel, model)
			after := editor.Done()
			if !maps.Equal(labels(before), was) || !maps.Equal(labels(after), model) {
				t.Fatalf("the trees hold %v and %v, want %v and %v", labels(before), labels(after), was, model)
			}
			var got, want []uint64
			Diff(before, after, func(path Path, _, _ Node) bool {
				if keys := path.keys(); keys != nil {
					got = append(got, keys[0].Uint())
				}
				return path.keys() == nil
			})
			for id := range uint64(600) {
				if was[id] != model[id] {
					want = append(want, id)
				}
			}
			if !slices.Equal(got, want) || Equal(before, after) != (want == nil) || after.Exists() != (len(model) > 0) {
				t.Fatalf("Diff visits %v, want %v; Equal is %t", got, want, Equal(before, after))
			}
		}
	})
}

func TestUpdatedViewEqualsAFreshOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var view View
		config, state := Edit(shop.Empty()), EditState(shop.Empty())
		for range 3 {
			editShelves(t, config, "config/label", someLabel, map[uint64]string{})
			editShelves(t, state, "state/full", func(t *rapid.T) Value { return BoolValue(rapid.Bool().Draw(t, "full")) }, map[uint64]string{})
			if !Equal(view.Update(config.Done(), state.Done()), new(View).Update(config.Done(), state.Done())) {
				t.Fatal("the views differ")
			}
		}
	})
}

func TestViewRepeatsConfigurationAndHidesSecrets(t *testing.T) {
	config := mustDecode(t, "{site: {count: 1}, shelves: [{id: 1, label: a, password: hunter2}]}")
	state, err := DecodeStateJSON(shop, nil, []byte(`{"site":{"state":{"count":2,"from-a-later-release":1}},"shelves":{"shelf":[{"id":2,"state":{"full":true}}]}}`))
	lab.Check(t, err)
	wantJSON(t, new(View).Update(config, state), JSONOptions{}, `{"site":{"config":{"count":1},"state":{"open":true,"count":2}},`+
		`"shelves":{"shelf":[{"id":1,"config":{"id":1,"label":"a","password":"(hidden)"},"state":{"id":1,"label":"a"}},{"id":2,"state":{"full":true}}]}}`)

	hidden := HideSecrets(config)
	if text := string(AppendYAML(nil, hidden)); strings.Contains(text, "hunter2") {
		t.Errorf("the secret shows in %s", text)
	}
	if kept, err := KeepSecrets(config, hidden); err != nil || !Equal(kept, config) {
		t.Errorf("writing back what was read gives %s, %v", AppendYAML(nil, kept), err)
	}
	_, err = KeepSecrets(shop.Empty(), hidden)
	wantError(t, err, "/shelves/shelf[id=1]/config/password: (hidden) keeps a stored secret, but there is none")
}

func TestOneEditAllocatesTheSameInAnyList(t *testing.T) {
	cost := func(size uint64) float64 {
		editor := Edit(shop.Empty())
		for id := range size {
			lab.Check(t, editor.Merge(shelfPath(id, "config/label"), leafAt(shelfPath(id, "config/label"), StringValue("a"))))
		}
		before, path := editor.Done(), shelfPath(size/2, "config/label")
		var view View
		return testing.AllocsPerRun(5, func() {
			view.Update(before, shop.Empty())
			editor := Edit(before)
			lab.Check(t, editor.Replace(path, leafAt(path, StringValue("b"))))
			lab.Check(t, Validate(before, editor.Done()).Err())
			view.Update(editor.Done(), shop.Empty())
		})
	}
	if small, large := cost(100), cost(10_000); large > small*1.1 {
		t.Errorf("%v allocations among 10,000 entries, and %v among 100", large, small)
	}
}

func TestEditorKeepsKeysInStep(t *testing.T) {
	root := mustDecode(t, "shelves: [{id: 1, label: a}]")
	for _, leaf := range []string{"id", "config/id"} {
		path := shelfPath(1, leaf)
		wantError(t, Edit(root).Replace(path, leafAt(path, UintValue(2))), `/shelves/shelf[id=1]: id is a key, and cannot become "2"`)
	}
	wantError(t, Edit(root).Delete(shelfPath(1, "state/full")), "state cannot be written")
	wantError(t, Edit(root).Delete(shop.Path("shelves/shelf/config")), "list shelf needs all its keys")
	wantError(t, Edit(root).Replace(shelfPath(1, "config"), root), "the value is one for /")

	editor := Edit(root)
	lab.Check(t, editor.Delete(shelfPath(1, "config")))
	lab.Check(t, editor.Delete(shelfPath(7, "config/label")))
	wantJSON(t, editor.Done(), JSONOptions{}, `{"shelves":{"shelf":[{"id":1,"config":{"id":1}}]}}`)
}

func TestMergeKeepsAndReplaceDrops(t *testing.T) {
	root := mustDecode(t, "{site: {count: 1, routes: [10.0.0.0/8]}, shelves: [{id: 1, label: a}]}")
	update := mustDecode(t, "{site: {routes: [192.0.2.0/24]}, shelves: [{id: 2}]}")
	editor := Edit(root)
	lab.Check(t, editor.Merge(nil, update))
	if want := mustDecode(t, "{site: {count: 1, routes: [192.0.2.0/24]}, shelves: [{id: 1, label: a}, {id: 2}]}"); !Equal(editor.Done(), want) {
		t.Errorf("merged into %s", AppendYAML(nil, editor.Done()))
	}
	lab.Check(t, editor.Replace(nil, update))
	if !Equal(editor.Done(), update) {
		t.Errorf("replaced by %s", AppendYAML(nil, editor.Done()))
	}
}

func TestDiffPaths(t *testing.T) {
	before := mustDecode(t, `shelves: [{id: 1, boxes: [{name: "a]", address: "::1", weight: 1}]}, {id: 2}]`)
	after := mustDecode(t, `shelves: [{id: 1, boxes: [{name: "a]", address: "::1", weight: 2}]}]`)
	var got []string
	Diff(before, after, func(path Path, _, after Node) bool {
		if after.schema.IsLeaf() || !after.Exists() {
			got = append(got, fmt.Sprint(path, " ", after.Exists()))
		}
		return after.Exists()
	})
	want := []string{`/shelves/shelf[id=1]/boxes/box[name=a\]][address=::1]/config/weight true`, "/shelves/shelf[id=2] false"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestAppendJSON(t *testing.T) {
	root := mustDecode(t, `{site: {rate: 1G, offset: -3, name: 'a"b'}, shelves: [{id: 10, label: x}, {id: 9}]}`)
	wantJSON(t, root.Child("site"), JSONOptions{IETF: true}, `{"shop:config":{"name":"a\"b","rate":"1000000000","offset":-3}}`)
	wantJSON(t, root.Child("site"), JSONOptions{}, `{"config":{"name":"a\"b","rate":1000000000,"offset":-3}}`)
	wantJSON(t, root.Child("shelves"), JSONOptions{Depth: 2}, `{"shelf":[{"id":9},{"id":10}]}`)
	wantJSON(t, root.Child("shelves"), JSONOptions{Filter: func(s *Schema) bool { return s.Name != "id" }}, `{"shelf":[{"id":10,"config":{"label":"x"}}]}`)
	wantJSON(t, shop.Empty(), JSONOptions{}, `{}`)
}

func TestDecodeJSON(t *testing.T) {
	n, err := DecodeJSON(shop, shelfPath(3, ""), []byte(`{"shop:config": {"label": "\u00e9"}}`))
	lab.Check(t, err)
	wantJSON(t, n, JSONOptions{}, `{"id":3,"config":{"id":3,"label":"é"}}`)
	for text, want := range map[string]string{
		`{"id": 4}`:                           "its keys differ",
		`{"config": {"id": 4}}`:               "its keys differ",
		`{"label": "x"}`:                      `unknown key "label"`,
		`{"other:config": {}}`:                "unknown key",
		`{"config": {"label": 5}}`:            "/shelves/shelf[id=3]/config/label: expected a string",
		`{"config": {"label": null}}`:         "expected a single value, found nothing",
		`{"state": {"full": true}}`:           "/shelves/shelf[id=3]/state: state cannot be written",
		`{"config": {}, "shop:config": {}}`:   "is given twice",
		`{"boxes": {"box": [{"name": "a"}]}}`: `an entry has no "address"`,
		`{"config": `:                         "/shelves/shelf[id=3]: invalid JSON: it ends too early",
		`{} {}`:                               "more follows",
		strings.Repeat("[", maxDepth+1):       "nested more than 32 deep",
	} {
		_, err := DecodeJSON(shop, shelfPath(3, ""), []byte(text))
		wantError(t, err, want)
	}
}

func FuzzDecodeJSON(f *testing.F) {
	f.Add([]byte(`{"shop:site":{"config":{"rate":"1000","offset":-1,"routes":["10.0.0.0/8"],"mode":"slow","open":false}}}`))
	f.Add([]byte(`{"shelves":{"shelf":[{"id":1,"config":{"id":1},"boxes":{"box":[{"name":"a","address":"::1","config":{"weight":1}}]}}]}}`))
	f.Fuzz(func(t *testing.T, source []byte) {
		if state, err := DecodeStateJSON(shop, nil, source); err == nil {
			AppendJSON(nil, state, JSONOptions{})
		}
		if n, err := DecodeJSON(shop, nil, source); err == nil {
			checkRoundTrips(t, n)
		}
	})
}
