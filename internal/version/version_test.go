package version

import "testing"

func TestFromModule(t *testing.T) {
	for module, want := range map[string]string{
		"":                                   "1.2.3",
		"(devel)":                            "1.2.3",
		"v1.2.3":                             "1.2.3",
		"v1.2.3+dirty":                       "1.2.3.dirty",
		"v0.0.0-20261221120000-0123456789ab": "1.2.3+git20261221120000.0123456789ab",
		"v1.2.4-0.20261221120000-0123456789ab+dirty": "1.2.3+git20261221120000.0123456789ab.dirty",
	} {
		if got := fromModule("1.2.3", module); got != want {
			t.Errorf("module version %q gave %q, want %q", module, got, want)
		}
	}
}
