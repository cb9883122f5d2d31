// Package compat holds the tests that compare this checkout with the last
// release: its interfaces, and an upgrade from its programs. It has no other code.
package compat
