package inventory

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/test/testkit"
)

// An inventory has no place for a secret, so each of these is a user's guess.
func TestMistypedInventoryShowsNoSecret(t *testing.T) {
	for i, file := range []string{
		"defaults:\n  username: ann\n  password: SECRET\nnodes:\n  - name: a\n",
		"nodes:\n  - name: a\n    password: SECRET\n    target: b\n",
		"nodes:\n  - name: a\n    insecure: true\n    password: 'SECRET'\n",
		"nodes:\n  - {name: a, username: ann, password: SECRET}\n  - {name: b}\n",
	} {
		t.Run(fmt.Sprint(i), rapid.MakeCheck(func(t *rapid.T) {
			for range 3 {
				text := testkit.Mistype(t, file, testkit.Secret(t))
				if inv, err := Parse("f", []byte(text), client.Options{}); testkit.ShowsSecret(fmt.Sprint(inv, err)) {
					t.Fatalf("%s\ngives %v, %v", text, inv, err)
				}
			}
		}))
	}
}

func TestSecretInAValueIsRefused(t *testing.T) {
	for _, setting := range []string{"target: ann:Zqxj@192.0.2.1", "key: |\n    -----BEGIN PRIVATE KEY-----\n    Zqxj"} {
		_, err := Parse("f", []byte("nodes:\n- name: a\n  "+setting), client.Options{})
		if got := fmt.Sprint(err); !strings.Contains(got, "line 3: an inventory holds no password") || testkit.ShowsSecret(got) {
			t.Errorf("%s gives %v", setting, err)
		}
	}
	if _, err := Parse("f", []byte("nodes: [{name: bypass, key: /run/my secrets/a.key, username: ann@example.org}]"), client.Options{}); err != nil {
		t.Error(err)
	}
}

func TestTargetWithUserIsNotQuoted(t *testing.T) {
	for _, target := range []string{"admin:/Zqxj@192.0.2.1", "ops@corp:Zqxj@192.0.2.1", "Zqxj@192.0.2.1"} {
		_, err := Parse("f", []byte("nodes:\n- name: a\n  target: "+target), client.Options{})
		if got := fmt.Sprint(err); !strings.Contains(got, "with no @") || testkit.ShowsSecret(got) {
			t.Errorf("%s gives %v", target, err)
		}
	}
}

func TestTooManyValuesAreNotParsed(t *testing.T) {
	_, err := Parse("f", []byte("links: ["+strings.Repeat("[],", maxValues/2+1)+"]"), client.Options{})
	if !strings.Contains(fmt.Sprint(err), "more than 500000 values") {
		t.Error(err)
	}
}
