package daemon

import "testing"

// The unit does not restart the daemon after this status.
func TestUnknownFRRReleaseIsWrongUsage(t *testing.T) {
	dir := t.TempDir()
	if status := Main([]string{"--frr-release", "99.0", "--state-dir", dir, "--run-dir", dir, "--frr-dir", dir}); status != 2 {
		t.Errorf("the exit status is %d", status)
	}
}
