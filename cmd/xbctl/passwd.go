package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/term"

	"github.com/xbroker/xbroker/auth"
	"github.com/xbroker/xbroker/qos/spelling"
	"github.com/xbroker/xbroker/qos/xmltext"
)

type passwdCommand struct {
	File   string  `arg:"positional,required" help:"the password file, which is created if need be"`
	Name   string  `arg:"positional,required" help:"the user; the password is asked for, or read from standard input"`
	Rights *string `arg:"--rights" help:"such as get,publish(tide); without it they stay as they are"`
	Delete bool    `arg:"--delete" help:"remove the user"`
}

func (c *passwdCommand) run(ctx context.Context, _ *globals) error {
	if c.Name == "" || c.Name[0] == '#' || strings.ContainsAny(c.Name, ":/") || strings.TrimSpace(printable(c.Name)) != c.Name {
		return fmt.Errorf("%w: a user's name cannot start with #, or hold a colon, a slash or outer blanks", errUsage)
	}
	if c.Rights != nil {
		if err := auth.CheckRights(*c.Rights); err != nil || printable(*c.Rights) != *c.Rights {
			return errors.Join(fmt.Errorf("%w: --rights is not valid", errUsage), err)
		}
	}
	var hash []byte
	if !c.Delete {
		password, err := interruptible(ctx, readPassword)
		if err == nil {
			hash, err = bcrypt.GenerateFromPassword(password, bcrypt.DefaultCost)
		}
		if err != nil {
			return err
		}
	}
	old, err := os.ReadFile(c.File)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	text, found := c.edit(xmltext.DecodeFile(old), string(hash))
	hint := spelling.Hint(c.Name, userNames(xmltext.DecodeFile(old)))
	if c.Delete && !found {
		return fmt.Errorf("%w: %s has no user %s%s", errNotFound, c.File, c.Name, hint)
	}
	if !found && hint != "" && c.Rights == nil {
		fmt.Fprintf(os.Stderr, "xbctl: %s is a new user, who may use all topics%s\n", c.Name, printable(hint))
	}
	return replaceFile(c.File, func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	})
}

func userNames(file string) []string {
	var names []string
	for line := range strings.Lines(file) {
		name, _, _ := strings.Cut(line, ":")
		names = append(names, strings.TrimSpace(name))
	}
	return names
}

// edit replaces, adds or removes the user's line, and leaves all others.
func (c *passwdCommand) edit(old, hash string) (text string, found bool) {
	var out strings.Builder
	write := func(rights string, statesRights bool) {
		if c.Rights != nil {
			rights = *c.Rights
		}
		if c.Delete {
			return
		}
		// An empty field says that all topics are meant. A missing one may have been lost.
		fields := []string{c.Name, hash}
		if statesRights || c.Rights != nil {
			fields = append(fields, strings.TrimSpace(rights))
		}
		out.WriteString(strings.Join(fields, ":") + "\n")
	}
	for line := range strings.Lines(old) {
		name, rest, _ := strings.Cut(line, ":")
		if strings.TrimSpace(name) != c.Name {
			out.WriteString(strings.TrimSuffix(line, "\n") + "\n")
			continue
		}
		_, rights, statesRights := strings.Cut(rest, ":")
		write(rights, statesRights)
		found = true
	}
	if !found {
		write("", false)
	}
	return out.String(), found
}

func readPassword() (password []byte, err error) {
	if stdin := int(os.Stdin.Fd()); term.IsTerminal(stdin) {
		ask := func(prompt string) ([]byte, error) {
			fmt.Fprint(os.Stderr, prompt)
			defer fmt.Fprintln(os.Stderr)
			return term.ReadPassword(stdin)
		}
		if password, err = ask("Password: "); err != nil {
			return nil, err
		}
		if again, err := ask("Again: "); err != nil || !bytes.Equal(password, again) {
			return nil, errors.Join(errors.New("the passwords differ"), err)
		}
	} else if password, err = bufio.NewReader(os.Stdin).ReadBytes('\n'); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if password = bytes.TrimRight(password, "\r\n"); len(password) == 0 {
		return nil, fmt.Errorf("%w: the password is empty", errUsage)
	}
	return password, nil
}
