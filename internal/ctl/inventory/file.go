package inventory

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/nrpd/nrpd/internal/textfile"
)

const (
	maxFileSize = 4 << 20
	maxValues   = 500_000
)

type file struct {
	Defaults credentials `yaml:"defaults"`
	Nodes    []entry     `yaml:"nodes"`
	Links    [][]string  `yaml:"links"`
}

type credentials struct {
	CA       string `yaml:"ca"`
	Cert     string `yaml:"cert"`
	Key      string `yaml:"key"`
	Username string `yaml:"username"`
	Insecure *bool  `yaml:"insecure"`
}

type entry struct {
	Name          string `yaml:"name"`
	Target        string `yaml:"target"`
	RunDir        string `yaml:"run-dir"`
	ServerName    string `yaml:"server-name"`
	RouterAddress string `yaml:"router-address"`
	credentials   `yaml:",inline"`
}

func decode(content []byte) (f file, err error) {
	if len(content) > maxFileSize {
		return f, fmt.Errorf("it is larger than the limit of %d MiB", maxFileSize>>20)
	}
	content, notText := textfile.ToUTF8(content)
	if notText != nil {
		return f, notText
	}
	if err := textfile.CheckYAMLSize(content, maxValues, maxValues); err != nil {
		return f, err
	}
	source := textfile.NewSource(content)
	decoder := yaml.NewDecoder(bytes.NewReader(content))
	decoder.KnownFields(true)
	if err := decoder.Decode(&f); err != nil && !errors.Is(err, io.EOF) {
		for slip := range textfile.Slips(content, true) {
			return f, slip
		}
		return f, reword(err, source)
	}
	var document, further yaml.Node
	for err = decoder.Decode(&further); err == nil; err = decoder.Decode(&further) {
		if len(further.Content) > 0 && further.Content[0].Tag != "!!null" {
			return f, fmt.Errorf("line %d: a second YAML document starts here; join the two", further.Line)
		}
	}
	if errors.Is(err, io.EOF) {
		// Only a Decoder refuses unknown keys, and only a Node shows the empty ones.
		err = yaml.Unmarshal(content, &document)
	}
	if err != nil {
		return f, reword(err, source)
	}
	return f, cmp.Or(findEmpty(&document), findSecret(&document, source))
}

// findEmpty refuses a setting without a value. Treating it as absent could connect
// to another address, or use other credentials.
func findEmpty(n *yaml.Node) error {
	for i, child := range n.Content {
		if n.Kind == yaml.MappingNode && i%2 == 1 && child.Kind == yaml.ScalarNode && (child.Value == "" || child.Tag == "!!null") {
			if key := n.Content[i-1]; !slices.Contains([]string{"defaults", "nodes", "links"}, key.Value) {
				return fmt.Errorf("line %d: %s has no value", key.Line, key.Value)
			}
		}
		if err := findEmpty(child); err != nil {
			return err
		}
	}
	return nil
}

const noPasswords = "an inventory holds no password or private key; set $NRPCTL_PASSWORD, or name the key's file"

// findSecret refuses a value that contains a secret, because later messages about
// its node would show the value.
func findSecret(n *yaml.Node, source *textfile.Source) error {
	for i, child := range n.Content {
		line := child.Line
		if n.Kind == yaml.MappingNode {
			line = n.Content[i-i%2].Line
		}
		if child.Kind == yaml.ScalarNode && (source.RunsIntoSecret(line, child.Value) || holdsSecret.MatchString(child.Value)) {
			return fmt.Errorf("line %d: %s", line, noPasswords)
		}
		if err := findSecret(child, source); err != nil {
			return err
		}
	}
	return nil
}

var (
	// holdsSecret matches a password with its key, a key in PEM, and USER:PASSWORD@HOST.
	holdsSecret = regexp.MustCompile(`(?i)\bpassword["']?\s*[:=;]|passwor:d|\spassword\s|-----BEGIN|^(\w+://)?[^:@/]+:[^/].*@`)

	unknownKey = regexp.MustCompile(`(?s)^line (\d+): field (.*) not found in type `)
	plainKey   = regexp.MustCompile(`^[A-Za-z][A-Za-z_-]{0,31}$`)
	// rewordings cover all the library's messages that quote the file.
	rewordings = []struct {
		form *regexp.Regexp
		text string
	}{
		{regexp.MustCompile(`(?s)^(line \d+): cannot unmarshal !!(map|seq|str|int|bool|float)\b.*`), "$1: cannot have a $2 here"},
		{regexp.MustCompile(`(?s)^(line \d+): cannot unmarshal .*`), "$1: cannot have this value here"},
		{regexp.MustCompile(`(?s)^(line \d+): mapping key .* already defined at (line \d+)$`), "$1: a key is given twice, first on $2"},
		{regexp.MustCompile(`(?s)^unknown anchor .*`), "an alias names no anchor above it; put a value that starts with * in quotes"},
		{regexp.MustCompile(`(?s)^anchor .*`), "an alias must refer to a value that has ended"},
		{regexp.MustCompile(`(?s)^cannot decode .*`), "a value does not fit its tag; put a value that starts with ! in quotes"},
		{regexp.MustCompile(`(?s)^invalid map key.*`), "a key must be a plain word"},
	}
)

// reword removes Go type names from the YAML library's errors, and any text from
// the file that may be a secret.
func reword(err error, source *textfile.Source) error {
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	if typed, ok := errors.AsType[*yaml.TypeError](err); ok {
		message = typed.Errors[0]
	}
	if m := unknownKey.FindStringSubmatch(message); m != nil {
		line, _ := strconv.Atoi(m[1]) // The pattern matches only digits.
		key := m[2]
		switch {
		case key == "password":
			return fmt.Errorf("line %d: unknown key password; %s", line, noPasswords)
		case plainKey.MatchString(key) && !source.NearSecret(line):
			return fmt.Errorf("line %d: unknown key %s", line, key)
		}
		return fmt.Errorf("line %d: unknown key, not shown as it may hold a secret", line)
	}
	for _, r := range rewordings {
		if r.form.MatchString(message) {
			return errors.New(r.form.ReplaceAllString(message, r.text))
		}
	}
	return errors.New(message)
}
