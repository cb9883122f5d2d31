package tree

import (
	"fmt"
	"slices"

	"github.com/openconfig/goyang/pkg/yang"
)

// unenforced lists the constraints that this package cannot check. Compile refuses
// them, because a model that has one would accept data that it means to forbid.
var unenforced = []string{"must", "when", "unique"}

// checkEntryConstraints also covers the groupings of imported modules.
func checkEntryConstraints(e *yang.Entry) error {
	for _, keyword := range unenforced {
		if len(e.Extra[keyword]) > 0 {
			return unenforcedError(keyword)
		}
	}
	return nil
}

// checkModuleConstraints searches the text of a module and its submodules. goyang
// keeps no trace in its entries of a constraint under refine or deviate.
func checkModuleConstraints(m *yang.Module) error {
	if err := checkStatement(m.Source); err != nil {
		return err
	}
	for _, include := range m.Include {
		if err := checkStatement(include.Module.Source); err != nil {
			return err
		}
	}
	return nil
}

func checkStatement(s *yang.Statement) error {
	if slices.Contains(unenforced, s.Keyword) {
		return fmt.Errorf("%s: %w", s.Location(), unenforcedError(s.Keyword))
	}
	for _, sub := range s.SubStatements() {
		if err := checkStatement(sub); err != nil {
			return err
		}
	}
	return nil
}

func unenforcedError(keyword string) error {
	return fmt.Errorf("the statement %q is not supported; check this rule in the application", keyword)
}
