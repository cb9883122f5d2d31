package cli

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/access"
	"github.com/nrpd/nrpd/internal/text"
)

func userCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "user",
		Short: "Edit the file of users who may connect over TLS",
		Long:  "Edit the file that nrpd's --gnmi-users names. The daemon reloads it without a restart.",
		Example: `  nrpctl user set /etc/nrpd/tls/users telegraf --password
  nrpctl user list /etc/nrpd/tls/users`,
	}
	cmd.AddCommand(userSetCommand(a), &cobra.Command{
		Use:     "remove FILE NAME",
		Short:   "Remove a user, and close that user's streams",
		Example: "  nrpctl user remove /etc/nrpd/tls/users telegraf",
		Args:    cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			if err := access.RemoveUser(args[0], args[1]); err != nil {
				return err
			}
			return a.report(map[string]string{"removed": args[1]}, "Removed %s.", args[1])
		},
	}, &cobra.Command{
		Use:     "list FILE",
		Short:   "List the users",
		Example: "  nrpctl user list /etc/nrpd/tls/users",
		Args:    cobra.ExactArgs(1),
		RunE:    func(_ *cobra.Command, args []string) error { return a.listUsers(args[0]) },
	})
	return cmd
}

type userJSON struct {
	Name     string      `json:"name"`
	Role     access.Role `json:"role"`
	Password bool        `json:"password"`
}

func userSetCommand(a *app) *cobra.Command {
	var role string
	var password bool
	cmd := &cobra.Command{
		Use:   "set FILE NAME",
		Short: "Add a user, or change a user's role or password",
		Long: `Add a user, or change a user's role or password. A user without a password
logs in with a client certificate whose common name is NAME.`,
		Example: `  nrpctl user set /etc/nrpd/tls/users telegraf --password
  nrpctl user set /etc/nrpd/tls/users controller --role read-write`,
		Args: cobra.ExactArgs(2),
		RunE: func(_ *cobra.Command, args []string) error {
			users, err := access.ReadUsers(args[0])
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			u := users[args[1]]
			u.Name = args[1]
			u.Role, err = access.ParseRole(cmp.Or(role, string(u.Role), string(access.ReadOnly)))
			if err != nil {
				return usageError{err}
			}
			if password {
				u.Hash, err = a.newPassword()
				if err != nil {
					return err
				}
			}
			if err := access.SetUser(args[0], u); err != nil {
				return err
			}
			return a.report(userJSON{u.Name, u.Role, u.Hash != ""}, "%s is %s and logs in by %s.", u.Name, u.Role, loginMethods(u))
		},
	}
	cmd.Flags().StringVar(&role, "role", "", "the `ROLE`: read-only (default for a new user) or read-write")
	cmd.Flags().BoolVar(&password, "password", false, "set a password, typed or read from standard input")
	return cmd
}

// newPassword reads a password and returns its hash. At a terminal, it asks twice.
func (a *app) newPassword() (string, error) {
	password, err := a.readPassword("New password: ")
	if err != nil {
		return "", err
	}
	if _, interactive := a.terminal(); interactive {
		again, err := a.readPassword("Again: ")
		if err != nil || again != password {
			return "", errors.Join(errors.New("the two passwords differ"), err)
		}
	}
	return access.HashPassword(password)
}

func (a *app) listUsers(file string) error {
	users, err := access.ReadUsers(file)
	if err != nil {
		return err
	}
	list := []userJSON{}
	table := text.NewTable("USER", "ROLE", "LOGIN")
	for _, name := range slices.Sorted(maps.Keys(users)) {
		u := users[name]
		list = append(list, userJSON{u.Name, u.Role, u.Hash != ""})
		table.Row(u.Name, string(u.Role), loginMethods(u))
	}
	if a.json {
		return a.printJSON(list)
	}
	return table.Write(a.out)
}

func loginMethods(u access.User) string {
	if u.Hash == "" {
		return "certificate"
	}
	return "password or certificate"
}
