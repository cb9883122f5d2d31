// Package testkit holds the small helpers that the tests of many packages share.
package testkit

import (
	"bytes"
	"encoding/hex"
	"os"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// Hex decodes hexadecimal digits among white space.
func Hex(text string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return b
}

// Damage returns a copy of a message with up to three bytes changed, and at
// times its end cut off. Its first keep bytes stay as they are.
func Damage(t *rapid.T, message []byte, keep int) []byte {
	message = bytes.Clone(message)
	place := rapid.IntRange(keep, len(message)-1)
	for range rapid.IntRange(0, 3).Draw(t, "changes") {
		message[place.Draw(t, "at")] = rapid.Byte().Draw(t, "to")
	}
	if rapid.Bool().Draw(t, "cut") {
		return message[:place.Draw(t, "length")]
	}
	return message
}

// SocketDir is t.TempDir with a path that is short enough for a Unix socket.
func SocketDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "nrpd")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	return dir
}
