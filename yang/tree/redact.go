package tree

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/textfile"
	"github.com/nrpd/nrpd/nrp"
)

// A typing mistake can put a secret, or a piece of it, into a key or another
// leaf. Wherever that may have happened, an error gives the place and what is
// expected there, and does not repeat what it found.

// refusal says what is wrong with the text of a leaf, without any of it.
func (s *Schema) refusal(text string) error {
	t := s.Type
	subject := "the value"
	if s.Secret {
		subject = "the secret"
	}
	switch {
	case t.rate:
		low, high := t.ranges[0].Min.Value, t.ranges[len(t.ranges)-1].Max.Value
		return fmt.Errorf("%s is not a rate in the range %s..%s bit/s", subject, nrp.Rate(low), nrp.Rate(high))
	case t.Kind == Uint || t.Kind == Int:
		return fmt.Errorf("%s is not a whole number in the range %s%s", subject, t.Range, t.hint)
	case t.Kind == Bool:
		return fmt.Errorf("%s is neither true nor false", subject)
	case t.Enums != nil:
		return fmt.Errorf("%s is not one of %s", subject, strings.Join(t.Enums, ", "))
	case t.address != nil:
		return fmt.Errorf("%s is not %s, such as %s", subject, t.address.what, t.address.example)
	case !t.fitsLength(text):
		return fmt.Errorf("%s must have %s characters", subject, t.Range)
	}
	return fmt.Errorf("%s %w", subject, t.checkString(text))
}

// hides reports whether an item may hold a secret, whatever its place in the schema.
func (d *decoder) hides(it *item) bool {
	return it.shared || textfile.MayHoldSecret(it.name) || d.source.NearSecret(int(it.line))
}

// checkNotSecret refuses a valid value in a file if it contains a secret, because
// every user can read the leaf.
func (d *decoder) checkNotSecret(s *Schema, it *item) error {
	switch {
	case !d.short:
	case s.Secret && it.shared && it.text != Hidden:
		if d.sharedSecrets == nil {
			d.sharedSecrets = map[string]bool{}
		}
		d.sharedSecrets[it.text] = true
	case s.Secret:
	case it.shared && d.sharedSecrets[it.text]:
		return errors.New("shares its anchor with a secret, and would show it")
	case !s.Parent.hasSecret: // Only a leaf beside a secret can run on into it.
	case !it.shared && d.source.RunsIntoSecret(int(it.line), it.text):
		return errors.New("the value runs on into what looks like a password; check the quotes, colons and indentation here and below")
	case it.plain && textfile.HasSecretKey(it.text):
		return errors.New("the value runs on into what looks like a password; if that is intended, put it in quotes")
	}
	return nil
}

// mayQuoteKey reports whether a member that s does not have can be named.
func (d *decoder) mayQuoteKey(s *Schema, member *item, choices []string) bool {
	if besideSecret := s.hasSecret && s.Parent != nil; !besideSecret && !d.hides(member) {
		return true
	}
	if member.kind == itemNull { // The text after a comma in a secret looks like a key without a value.
		return false
	}
	root := s
	for root.Parent != nil {
		root = root.Parent
	}
	name := member.name
	misspells := func(choice string) bool {
		return len(name) > 3 && len(name) <= len(choice)+1 && editDistance(strings.ToLower(name), choice) <= 2
	}
	return root.hasDescendant(name) || slices.ContainsFunc(choices, misspells)
}

func (s *Schema) hasDescendant(name string) bool {
	return s.Child(name) != nil || slices.ContainsFunc(s.Children, func(c *Schema) bool { return c.hasDescendant(name) })
}
