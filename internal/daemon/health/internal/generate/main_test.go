package main

import (
	"os"
	"testing"
)

func TestManualListsEveryCode(t *testing.T) {
	page, err := os.ReadFile("../../../../../docs/troubleshooting.md")
	if err != nil {
		t.Fatal(err)
	}
	if updated, err := withTable(string(page)); err != nil || updated != string(page) {
		t.Errorf("the table is out of date (%v): run go generate ./internal/daemon/health", err)
	}
}

func TestPageWithoutMarksIsRefused(t *testing.T) {
	for _, page := range []string{"", beginMark, endMark, endMark + beginMark} {
		if _, err := withTable(page); err == nil {
			t.Errorf("%q is accepted", page)
		}
	}
}
