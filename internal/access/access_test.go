package access

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/internal/test/testkit"
)

// hash is of the password "U*U", from OpenWall's test vectors for bcrypt.
const hash = "$2a$05$CCCCCCCCCCCCCCCCCCCCC.E5YPO9kmyuRGyh0XouQYb4YMJKvyoeW"

func TestParseUsers(t *testing.T) {
	const text = "\ufeff# who may\r\n\r\nAda L:read-write\r\n  bot:read-only:" + hash
	want := map[string]User{"Ada L": {"Ada L", ReadWrite, ""}, "bot": {"bot", ReadOnly, hash}}
	var wide []byte
	for _, r := range text {
		wide = append(wide, byte(r), byte(r>>8))
	}
	for _, form := range []string{
		text, string(wide), strings.ReplaceAll(text, "\n", ""), strings.ReplaceAll(text, ":read-", " : Read-"),
	} {
		got, err := parseUsers([]byte(form))
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%q: %v\n%s", form, err, diff)
		}
	}
	for text, want := range map[string]string{
		"a:read-only\na:read-write": "line 2: the user is listed twice, first on line 1",
		"a:hunter2":                 "line 1: the role must be",
		"a:read-only:hunter2":       "not a bcrypt hash",
		":read-only":                "a user name is",
		"a\u202e:read-only":         "a user name is",
		"\na\x1b:read-only":         "line 2: column 2 holds a control character",
		"a:read-only:" + hash[:59]:  "not a bcrypt hash",
	} {
		if _, err := parseUsers([]byte(text)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestEditsKeepTheRest(t *testing.T) {
	file := filepath.Join(t.TempDir(), "users")
	for _, err := range []error{
		os.WriteFile(file, []byte("# note\nab:read-only\na : read-only\nb:read-only"), 0o640),
		SetUser(file, User{"a", ReadWrite, hash}), RemoveUser(file, "b"), SetUser(file, User{"c", ReadOnly, ""}),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	got, err := os.ReadFile(file)
	if want := "# note\nab:read-only\na:read-write:" + hash + "\nc:read-only\n"; err != nil || string(got) != want {
		t.Errorf("got %q and %v", got, err)
	}
	if info, err := os.Stat(file); err != nil || info.Mode() != 0o640 {
		t.Errorf("got %v and %v", info, err)
	}
}

func TestNamesSurviveTheFile(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		u := User{rapid.String().Draw(t, "name"), ReadOnly, rapid.SampledFrom([]string{"", hash}).Draw(t, "hash")}
		if checkName(u.Name) == nil {
			if got, err := parseUsers([]byte(u.line())); err != nil || len(got) != 1 || got[u.Name] != u {
				t.Fatalf("got %v and %v", got, err)
			}
		}
	})
}

func FuzzUsers(f *testing.F) {
	f.Add([]byte("# note\na:read-write\r\nb:read-only:" + hash + "\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		users, _ := parseUsers(data)
		for _, u := range users {
			if again, err := parseUser(u.line()); err != nil || again != u {
				t.Fatalf("%v came back as %v, %v", u, again, err)
			}
		}
	})
}

func TestMistypedUsersShowNoSecret(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for _, file := range []string{"a:read-only\nb:read-write:SECRET\nc:read-only\n", "SECRET:read-only\nSECRET:read-only\n", "a:SECRET\n"} {
			text := testkit.Mistype(t, file, testkit.Secret(t))
			if _, err := parseUsers([]byte(text)); err != nil && testkit.ShowsSecret(err.Error()) {
				t.Fatalf("%q gives %v", text, err)
			}
		}
	})
}
