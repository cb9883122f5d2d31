package lab

import (
	"bytes"
	"os"
	"os/exec"
)

// Emulated reports whether this is the guest of scripts/guest, where behavior
// is real but rates and delays mean nothing.
func Emulated() bool {
	commandLine, _ := os.ReadFile("/proc/cmdline")
	return bytes.Contains(commandLine, []byte("nrpd.guest="))
}

// Throwaway reports whether this is the guest or a clean Debian root. Neither
// can build, and tests may install packages in both.
func Throwaway() bool {
	_, err := os.Stat("/run/nrpd-throwaway")
	return err == nil
}

// LoadModules loads kernel modules that do not load on demand, such as
// mpls_router. That changes the whole machine, so only the guest may do it.
func LoadModules(t TB, modules ...string) {
	t.Helper()
	if !Emulated() {
		t.Fatalf("this test loads %v, so it runs only in the guest: use make test-guest", modules)
	}
	_, err := Output(exec.Command("modprobe", append([]string{"--all"}, modules...)...))
	Check(t, err)
}
