// Package layout holds the tests of nrpd's own structure: which package may import
// which, and that docs/architecture.md names them all. It is not for use outside nrpd.
package layout
