package tree

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/nrpd/nrpd/internal/textfile"
)

// Type is the type of a leaf, with leafrefs followed.
type Type struct {
	// Name is that of the typedef, or of the built-in type.
	Name string
	Kind ValueKind
	// Bits is the width of an integer.
	Bits int
	// Enums are the names of an enumeration, in the order of their values.
	Enums []string
	// Range is the range of an integer or the length of a string, as in YANG.
	Range string

	ranges   yang.YangRange
	patterns []*regexp.Regexp
	address  *addressType
	rate     bool
	// hint is the error-message of a typedef's range or first pattern.
	hint string
}

var integerTypes = map[yang.TypeKind]Type{
	yang.Yuint8: {Kind: Uint, Bits: 8}, yang.Yuint16: {Kind: Uint, Bits: 16},
	yang.Yuint32: {Kind: Uint, Bits: 32}, yang.Yuint64: {Kind: Uint, Bits: 64},
	yang.Yint8: {Kind: Int, Bits: 8}, yang.Yint16: {Kind: Int, Bits: 16},
	yang.Yint32: {Kind: Int, Bits: 32}, yang.Yint64: {Kind: Int, Bits: 64},
}

func compileType(e *yang.Entry) (t *Type, units string, err error) {
	for e.Type.Kind == yang.Yleafref {
		path := e.Type.Path
		e = follow(e, path)
		if e == nil || e.Type == nil {
			return nil, "", fmt.Errorf("leafref %s leads to no leaf", path)
		}
	}
	y := e.Type
	units = y.Units
	if leaf, ok := e.Node.(*yang.Leaf); ok && leaf.Units != nil {
		units = leaf.Units.Name
	}
	integer, isInteger := integerTypes[y.Kind]
	switch {
	case isInteger:
		t = &integer
		t.ranges = y.Range
		t.rate = units == "bit/s"
		if y.Base != nil && y.Base.Range != nil && y.Base.Range.ErrorMessage != nil {
			t.hint = ": " + y.Base.Range.ErrorMessage.Name
		}
	case y.Kind == yang.Ybool:
		t = &Type{Kind: Bool}
	case y.Kind == yang.Yenum:
		t = &Type{Kind: String, Enums: y.Enum.Names()}
		slices.SortFunc(t.Enums, func(a, b string) int { return cmp.Compare(y.Enum.Value(a), y.Enum.Value(b)) })
	case y.Kind == yang.Ystring && addressTypes[y.Name] != nil:
		t = &Type{Kind: String, address: addressTypes[y.Name]}
	case y.Kind == yang.Ystring:
		t = &Type{Kind: String, ranges: y.Length}
		if y.Base != nil && len(y.Base.Pattern) > 0 && y.Base.Pattern[0].ErrorMessage != nil {
			t.hint = ": " + y.Base.Pattern[0].ErrorMessage.Name
		}
		for _, pattern := range y.Pattern {
			re, err := regexp.Compile("^(?:" + pattern + ")$")
			if err != nil {
				return nil, "", err
			}
			t.patterns = append(t.patterns, re)
		}
	default:
		return nil, "", fmt.Errorf("type %s is not supported", y.Kind)
	}
	t.Name = y.Name
	t.Range = t.ranges.String()
	return t, units, nil
}

var predicateOrPrefix = regexp.MustCompile(`\[[^]]*\]|[\w-]+:|\s`)

// leafrefSteps splits a path into names. An absolute path starts with an empty one.
func leafrefSteps(path string) []string {
	return strings.Split(predicateOrPrefix.ReplaceAllString(path, ""), "/")
}

// follow finds the target of a leafref within one module.
func follow(e *yang.Entry, path string) *yang.Entry {
	for i, name := range leafrefSteps(path) {
		switch {
		case e == nil:
			return nil
		case i == 0 && name == "":
			for e.Parent != nil {
				e = e.Parent
			}
		case name == "..":
			e = e.Parent
		default:
			e = e.Dir[name]
		}
	}
	return e
}

// Parse checks the text of a value of a leaf or leaf-list and makes it
// canonical. It takes any letter case in enumerations and addresses, and
// rates with units, such as 1.5G. The error leaves out text that may hold a secret.
func (s *Schema) Parse(text string) (Value, error) {
	if s.Type == nil {
		return Value{}, fmt.Errorf("%s is not a leaf", s.Name)
	}
	v, err := s.parse(text)
	if err != nil && (s.Parent.hasSecret || textfile.MayHoldSecret(text)) {
		err = s.refusal(text)
	}
	return v, err
}

func (s *Schema) parse(text string) (Value, error) {
	t := s.Type
	switch {
	case t.Kind == Uint || t.Kind == Int:
		return t.parseInteger(strings.TrimSpace(text))
	case t.Kind == Bool:
		return parseBool(strings.TrimSpace(text))
	case t.Enums != nil:
		return t.parseEnum(strings.TrimSpace(text))
	case t.address != nil:
		return t.address.parse(strings.TrimSpace(text))
	case s.Secret && text == Hidden:
		return StringValue(Hidden), nil
	}
	if err := t.checkString(text); err != nil {
		return Value{}, fmt.Errorf("%s %w", quote(text), err)
	}
	return StringValue(text), nil
}

func parseBool(text string) (Value, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return BoolValue(true), nil
	case "false", "no", "off":
		return BoolValue(false), nil
	}
	return Value{}, fmt.Errorf("%s is neither true nor false", quote(text))
}

func (t *Type) parseEnum(text string) (Value, error) {
	hyphenated := strings.ReplaceAll(text, "_", "-")
	for _, name := range t.Enums {
		if strings.EqualFold(name, text) || strings.EqualFold(name, hyphenated) {
			return StringValue(name), nil
		}
	}
	return Value{}, fmt.Errorf("unknown value %s; %s", quote(text), suggest(text, t.Enums))
}

func (t *Type) checkString(text string) error {
	if !utf8.ValidString(text) {
		return errors.New("is not valid UTF-8")
	}
	if strings.ContainsFunc(text, func(r rune) bool {
		return unicode.IsControl(r) || r > unicode.MaxASCII &&
			unicode.In(r, unicode.Bidi_Control, unicode.Noncharacter_Code_Point, unicode.Zl, unicode.Zp)
	}) {
		return errors.New("contains a control character")
	}
	if !t.fitsLength(text) {
		return fmt.Errorf("has %d characters; the length must be %s", utf8.RuneCountInString(text), t.Range)
	}
	for _, re := range t.patterns {
		if !re.MatchString(text) {
			return fmt.Errorf("is not a valid %s%s", t.Name, cmp.Or(t.hint, ": it must match "+re.String()))
		}
	}
	return nil
}

func (t *Type) fitsLength(text string) bool {
	return t.inRange(yang.FromInt(int64(utf8.RuneCountInString(text))))
}

func (t *Type) inRange(n yang.Number) bool {
	return len(t.ranges) == 0 ||
		slices.ContainsFunc(t.ranges, func(r yang.YRange) bool { return !n.Less(r.Min) && !r.Max.Less(n) })
}
