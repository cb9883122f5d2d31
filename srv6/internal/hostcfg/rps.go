package hostcfg

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// disableRPS keeps the frames of a merged packet on the CPU that sent them, which
// their order depends on.
func disableRPS(i Interface) error {
	folder := filepath.Join("/sys/class/net", i.Name)
	// sysfs shows the namespace of whoever mounted it, which may be another.
	index, _ := os.ReadFile(filepath.Join(folder, "ifindex"))
	if strings.TrimSpace(string(index)) != strconv.Itoa(i.Index) {
		return nil
	}
	masks, _ := filepath.Glob(filepath.Join(folder, "queues/rx-*/rps_cpus"))
	for _, file := range masks {
		mask, _ := os.ReadFile(file)
		if strings.Trim(string(mask), "0,\n") != "" && os.WriteFile(file, []byte("0"), 0) != nil {
			return fmt.Errorf("RPS on %s reorders packets: write 0 to %s", i.Name, file)
		}
	}
	return nil
}
