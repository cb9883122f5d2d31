package testkit

import (
	"os"
	"path/filepath"
	"testing"
)

// Vector reads a capture or test vector of another project from the folder that NRPD_VECTORS names.
// The test is skipped if the variable is not set, and fails if the file is missing.
func Vector(t testing.TB, name string) []byte {
	t.Helper()
	folder := os.Getenv("NRPD_VECTORS")
	if folder == "" {
		t.Skipf("set NRPD_VECTORS to the folder that holds %s", name)
	}
	data, err := os.ReadFile(filepath.Join(folder, name))
	if err != nil {
		t.Fatalf("NRPD_VECTORS: %v", err)
	}
	return data
}
