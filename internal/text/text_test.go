package text

import (
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
)

func TestFormats(t *testing.T) {
	for _, c := range [][2]string{
		{Safe("a\x1b[2J\n\u202e\xff é"), `a\x1b[2J\n\u202e\xff é`},
		{SafeLines("a\r\nb"), "a\\r\nb"},
		{SafeJSON("{\n\"é\u009b\U000e0001\"}"), "{\n" + `"é\u009b\udb40\udc01"}`},
		{Rate(0), "0 bit/s"},
		{Rate(98_240_000), "98.2 Mbit/s"},
		{Rate(999_600), "1 Mbit/s"},
		{Bytes(1_500_000), "1.5 MB"},
		{Bytes(1<<64 - 1), "18.4 EB"},
		{Count(999_999), "999999"},
		{Count(12_345_678), "12.3M"},
		{Duration(999_700), "1 ms"},
		{Duration(-1250 * time.Microsecond), "-1.25 ms"},
		{Duration(90*time.Minute + time.Millisecond), "1h30m0s"},
		{Plural(1, "SID") + Plural(0, "SID"), "1 SID0 SIDs"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestSafeLeavesNoControls(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		got := Safe(string(rapid.SliceOf(rapid.Byte()).Draw(t, "bytes")) + rapid.String().Draw(t, "text"))
		if !utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) {
			t.Fatalf("unsafe: %q", got)
		}
	})
}

func TestTable(t *testing.T) {
	table := NewTable("NAME", ">PKTS", "NOTE")
	table.Row("東京", "7", "")
	table.Row("a\tb c", "12345", "ok")
	var got strings.Builder
	if err := table.Write(&got); err != nil {
		t.Fatal(err)
	}
	want := "NAME     PKTS  NOTE\n東京        7  -\na\\tb c  12345  ok\n"
	if got.String() != want {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}
