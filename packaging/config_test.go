package packaging_test

import (
	"errors"
	"os"
	"regexp"
	"testing"

	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/yang/tree"
)

func TestShippedConfigurationIsEmptyAndItsExampleValid(t *testing.T) {
	shipped, err := os.ReadFile("nrpd.yaml")
	if err != nil {
		t.Fatal(err)
	}
	if _, err := model.ParseFile("nrpd.yaml", shipped); !errors.Is(err, tree.ErrEmptyFile) {
		t.Errorf("as shipped: got %v, want an empty file", err)
	}
	example := regexp.MustCompile(`(?m)^#(\w|  [-\w]|    )`).ReplaceAll(shipped, []byte("$1"))
	config, err := model.ParseFile("nrpd.yaml", example)
	if err != nil {
		t.Fatalf("uncommented: %v", err)
	}
	if !config.Child("policies").Exists() {
		t.Error("uncommented, it has no policy")
	}
}
