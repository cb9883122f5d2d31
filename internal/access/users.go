// Package access decides who may use the daemon's gRPC endpoint, and makes the
// certificates and the users file. It is not for use outside nrpd.
package access

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/crypto/bcrypt"

	"github.com/nrpd/nrpd/internal/textfile"
)

// A Role says what a user may do.
type Role string

// These are the roles that a user can have.
const (
	ReadOnly  Role = "read-only"
	ReadWrite Role = "read-write"
)

// ParseRole checks the name of a role.
func ParseRole(s string) (Role, error) {
	if r := Role(strings.ToLower(s)); r == ReadOnly || r == ReadWrite {
		return r, nil
	}
	return "", fmt.Errorf("the role must be %s or %s", ReadOnly, ReadWrite)
}

// A User is one line of the users file: NAME:ROLE or NAME:ROLE:HASH.
type User struct {
	Name string
	Role Role
	// Hash is a bcrypt hash. Without one, only a certificate lets the user in.
	Hash string
}

const (
	maxName  = 64 // X.509 allows no longer common name.
	hashSize = 60 // bcrypt accepts a truncated hash, which then matches no password.
)

func checkName(name string) error {
	invalid := func(r rune) bool { return r == ':' || r == unicode.ReplacementChar || !unicode.IsPrint(r) }
	if name == "" || len(name) > maxName || name[0] == '#' || strings.TrimSpace(name) != name || strings.ContainsFunc(name, invalid) {
		return fmt.Errorf("a user name is 1 to %d bytes of printable text, with no colon and no leading # or space", maxName)
	}
	return nil
}

func (u User) line() string {
	return strings.TrimSuffix(u.Name+":"+string(u.Role)+":"+u.Hash, ":")
}

// parseUser parses one line. Its errors quote nothing, because a wrong line may
// hold a password.
func parseUser(line string) (User, error) {
	name, rest := cutField(line)
	roleName, hash := cutField(rest)
	if err := checkName(name); err != nil {
		return User{}, err
	}
	role, err := ParseRole(roleName)
	if err != nil {
		return User{}, err
	}
	if _, err := bcrypt.Cost([]byte(hash)); hash != "" && (err != nil || len(hash) != hashSize) {
		return User{}, errors.New("the password is not a bcrypt hash; set it with nrpctl user set --password")
	}
	return User{name, role, hash}, nil
}

func cutField(line string) (field, rest string) {
	field, rest, _ = strings.Cut(line, ":")
	return strings.TrimSpace(field), strings.TrimSpace(rest)
}

func splitLines(data []byte) ([]string, error) {
	text, err := textfile.ToUTF8(data)
	if err != nil {
		return nil, err
	}
	text = bytes.TrimRight(text, "\n")
	if len(text) == 0 {
		return nil, nil
	}
	return strings.Split(string(text), "\n"), nil
}

func parseUsers(data []byte) (map[string]User, error) {
	text, notText := textfile.ToUTF8(data)
	if notText != nil {
		return nil, notText
	}
	users, lineOf := map[string]User{}, map[string]int{}
	number := 0
	for line := range strings.Lines(string(text)) {
		number++
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}
		u, err := parseUser(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		if first, twice := lineOf[u.Name]; twice {
			return nil, fmt.Errorf("line %d: the user is listed twice, first on line %d", number, first)
		}
		users[u.Name] = u
		lineOf[u.Name] = number
	}
	return users, nil
}

// ReadUsers returns the users of a file by name.
func ReadUsers(file string) (map[string]User, error) {
	data, err := textfile.Read(file)
	if err != nil {
		return nil, err
	}
	users, err := parseUsers(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	return users, nil
}

// HashPassword returns what the users file keeps of a password.
func HashPassword(password string) (string, error) {
	// gRPC metadata carries only printable ASCII, and bcrypt reads only 72 bytes.
	invalid := func(r rune) bool { return r < ' ' || r > '~' }
	if len(password) < 8 || len(password) > 72 || strings.ContainsFunc(password, invalid) || strings.TrimSpace(password) != password {
		return "", errors.New("a password is 8 to 72 printable ASCII characters, with no space at either end")
	}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.DefaultCost)
	return string(hash), err
}

// SetUser adds or replaces one user of a file, which it creates if necessary.
func SetUser(file string, u User) error {
	if err := checkName(u.Name); err != nil {
		return err
	}
	lines, i, err := findUser(file, u.Name)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if i < 0 {
		return writeLines(file, append(lines, u.line()))
	}
	lines[i] = u.line()
	return writeLines(file, lines)
}

// RemoveUser takes one user out of a file.
func RemoveUser(file, name string) error {
	lines, i, err := findUser(file, name)
	if err != nil {
		return err
	}
	if i < 0 {
		return fmt.Errorf("%s has no user %q", file, name)
	}
	return writeLines(file, slices.Delete(lines, i, i+1))
}

// findUser works on lines, so that an edit keeps the file's comments and order.
func findUser(file, name string) (lines []string, index int, err error) {
	data, err := textfile.Read(file)
	if err != nil {
		return nil, -1, err
	}
	if lines, err = splitLines(data); err != nil {
		return nil, -1, fmt.Errorf("%s: %w", file, err)
	}
	return lines, slices.IndexFunc(lines, func(line string) bool {
		first, _ := cutField(line)
		return first == name && checkName(first) == nil
	}), nil
}

func writeLines(file string, lines []string) error {
	return replaceFile(file, []byte(strings.Join(lines, "\n")+"\n"))
}
