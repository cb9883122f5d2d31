package lab

import (
	"os"
	"path/filepath"
	"strings"
)

// racePrefix starts the names of the race detector's reports. Each process adds its PID.
const racePrefix = "race."

// raceOptions is the environment setting that makes a program built with -race
// write its reports into the lab's folder. A report is written at once, so it
// survives SIGKILL, and it does not depend on the exit status.
func (l *Lab) raceOptions() string {
	return "GORACE=atexit_sleep_ms=0 log_path=" + filepath.Join(l.Dir, strings.TrimSuffix(racePrefix, "."))
}

// raceReports returns all that the race detector has reported in the lab.
func (l *Lab) raceReports() string {
	entries, err := os.ReadDir(l.Dir)
	if err != nil {
		return err.Error()
	}
	var reports strings.Builder
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), racePrefix) {
			continue
		}
		report, err := os.ReadFile(filepath.Join(l.Dir, entry.Name()))
		if err != nil {
			return err.Error()
		}
		reports.Write(report)
	}
	return reports.String()
}
