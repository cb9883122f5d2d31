package inventory

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/nrpd/nrpd/internal/textfile"
)

const maxFileSize = 4 << 20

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
	Name        string `yaml:"name"`
	Target      string `yaml:"target"`
	RunDir      string `yaml:"run-dir"`
	ServerName  string `yaml:"server-name"`
	credentials `yaml:",inline"`
}

func decode(content []byte) (f file, err error) {
	if len(content) > maxFileSize {
		return f, fmt.Errorf("it is larger than the limit of %d MiB", maxFileSize>>20)
	}
	content, notText := textfile.ToUTF8(content)
	if notText != nil {
		return f, notText
	}
	decoder := yaml.NewDecoder(bytes.NewReader(content))
	decoder.KnownFields(true)
	if err := decoder.Decode(&f); err != nil && !errors.Is(err, io.EOF) {
		for slip := range textfile.Slips(content, true) {
			return f, slip
		}
		return f, reword(err)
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
		return f, reword(err)
	}
	return f, findEmpty(&document)
}

// findEmpty refuses a setting without a value. Taking it for absent would reach
// another address, or use other credentials.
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

var goTypes = regexp.MustCompile(`field (\S+) not found in type \S+| into (\[\])*(inventory\.\w+|string|bool)`)

// reword takes the names of Go types out of the YAML library's errors.
func reword(err error) error {
	message := err.Error()
	if typed, ok := errors.AsType[*yaml.TypeError](err); ok {
		message = typed.Errors[0]
	}
	message = goTypes.ReplaceAllStringFunc(message, func(found string) string {
		if key := goTypes.FindStringSubmatch(found)[1]; key != "" {
			return "unknown key " + key
		}
		return " here"
	})
	return errors.New(strings.Replace(strings.TrimPrefix(message, "yaml: "), "cannot unmarshal !!", "cannot have a ", 1))
}
