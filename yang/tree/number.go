package tree

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/nrpd/nrpd/nrp"
)

// numberForm splits a number from its unit. The bounds keep big.Rat cheap.
var numberForm = regexp.MustCompile(`^([-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,2})?)[\s\pZ]*(\pL[\pL/]*)?$`)

// thousandsForm is how much of Europe writes 1000, and would be read as 1.
var thousandsForm = regexp.MustCompile(`^[1-9]\d{0,2}\.000$`)

func (t *Type) parseInteger(text string) (Value, error) {
	n, err := t.parseNumber(text)
	switch {
	case err != nil:
		return Value{}, err
	case !t.inRange(n):
		return Value{}, t.outOfRange(text)
	case t.Kind == Uint:
		return UintValue(n.Value), nil
	case n.Negative:
		return IntValue(int64(-n.Value)), nil
	}
	return IntValue(int64(n.Value)), nil
}

func (t *Type) outOfRange(text string) error {
	if t.rate {
		low, high := t.ranges[0].Min.Value, t.ranges[len(t.ranges)-1].Max.Value
		return fmt.Errorf("%s is outside the range %s..%s bit/s", quote(text), nrp.Rate(low), nrp.Rate(high))
	}
	return fmt.Errorf("%s is outside the range %s%s", quote(text), t.Range, t.hint)
}

func (t *Type) parseNumber(text string) (yang.Number, error) {
	if n, err := strconv.ParseUint(text, 10, 64); err == nil {
		if _, err := strconv.ParseUint(text, 8, 64); err == nil && text[0] == '0' && n > 7 {
			return yang.Number{}, fmt.Errorf("%s could be octal or decimal; leave out the leading zero", quote(text))
		}
		return yang.FromUint(n), nil
	}
	if strings.Contains(text, ",") {
		return yang.Number{}, fmt.Errorf("the comma in %s could mark thousands or decimals; write 1500 or 1_500, or 1.5", quote(text))
	}
	if thousandsForm.MatchString(text) {
		return yang.Number{}, fmt.Errorf("the point in %s could mark thousands or decimals; write 1000 or 1_000, or 1", quote(text))
	}
	plain := strings.ReplaceAll(text, "_", "")
	if lower := strings.ToLower(plain); strings.HasPrefix(lower, "0x") || strings.HasPrefix(lower, "0o") {
		if n, err := strconv.ParseUint(lower, 0, 64); err == nil {
			return yang.FromUint(n), nil
		}
	}
	parts := numberForm.FindStringSubmatch(plain)
	switch {
	case parts == nil && t.rate:
		return yang.Number{}, fmt.Errorf("%s is not a rate, such as 1.5G or 100 Mbit/s", quote(text))
	case parts == nil, parts[2] != "" && !t.rate:
		return yang.Number{}, fmt.Errorf("%s is not a whole number", quote(text))
	}
	scale, err := rateUnit(parts[2])
	if err != nil {
		return yang.Number{}, fmt.Errorf("%s %w", quote(text), err)
	}
	exact, _ := new(big.Rat).SetString(parts[1]) // numberForm admits nothing that fails
	exact.Mul(exact, new(big.Rat).SetUint64(uint64(scale)))
	size := new(big.Int).Abs(exact.Num())
	switch {
	case !exact.IsInt() && t.rate:
		return yang.Number{}, fmt.Errorf("%s is not a whole number of bit/s; is a unit such as M or G missing?", quote(text))
	case !exact.IsInt():
		return yang.Number{}, fmt.Errorf("%s is not a whole number", quote(text))
	case !size.IsUint64():
		return yang.Number{}, t.outOfRange(text)
	}
	return yang.Number{Value: size.Uint64(), Negative: exact.Sign() < 0}, nil
}

var multiples = map[byte]nrp.Rate{'k': nrp.Kbps, 'm': nrp.Mbps, 'g': nrp.Gbps, 't': nrp.Tbps}

// rateUnit returns how many bit/s a unit stands for.
func rateUnit(unit string) (nrp.Rate, error) {
	if unit == "" {
		return 1, nil
	}
	scale, rest := nrp.Rate(1), unit
	if multiple, ok := multiples[unit[0]|0x20]; ok {
		scale, rest = multiple, unit[1:]
	}
	const advice = "write bits per second with k, M, G or T, such as 1.5G or 100 Mbit/s"
	lower := strings.ToLower(rest)
	switch lower {
	case "", "bit", "bits", "bit/s", "bits/s", "bit/sec", "bits/sec":
		return scale, nil
	case "b", "bps", "b/s", "b/sec":
		if rest[0] == 'b' {
			return scale, nil
		}
	}
	switch {
	case strings.HasPrefix(lower, "b"):
		return 0, fmt.Errorf("could mean bytes or bits; %s", advice)
	case strings.HasPrefix(lower, "i"):
		return 0, fmt.Errorf("has a binary multiple; %s", advice)
	}
	return 0, fmt.Errorf("has an unknown unit; %s", advice)
}
