// Package auth decides who a client is and what it may do.
package auth

import (
	"context"
	"log/slog"
	"net/netip"
	"runtime"
	"slices"

	"github.com/xbroker/xbroker/qos"
)

// AdminRole may run administrative commands and read dead messages.
const AdminRole = "admin"

// Config says where users and their roles come from.
type Config struct {
	// PasswordFile is an htpasswd file. Without one, anyone may log in, and
	// clients on this machine are administrators.
	PasswordFile string
	// PartialNames lets an entry serve each login that starts or ends with it.
	PartialNames bool
	// Roles maps a user of the password file to its roles.
	Roles map[string][]string
}

// Authenticator checks logins. It is safe for concurrent use.
type Authenticator struct {
	config Config
	file   *passwordFile
	// hashing leaves half the processors to logged-in clients in a rush of logins.
	hashing chan struct{}
}

// New returns an authenticator, or an error if the password file is unreadable.
func New(config Config, log *slog.Logger) (*Authenticator, error) {
	a := &Authenticator{config: config, hashing: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2))}
	if config.PasswordFile == "" {
		return a, nil
	}
	a.file = &passwordFile{path: config.PasswordFile, log: log}
	_, err := a.file.read()
	return a, err
}

// ChecksPasswords reports whether there is a password file.
func (a *Authenticator) ChecksPasswords() bool { return a.file != nil }

// Login checks a password. The origin is the client's address, or the zero
// address for a caller in this process.
func (a *Authenticator) Login(ctx context.Context, c qos.Credentials, origin netip.Addr) (*Identity, error) {
	if a.file == nil {
		return openIdentity(c.User, origin), nil
	}
	select {
	case a.hashing <- struct{}{}:
		defer func() { <-a.hashing }()
	case <-ctx.Done():
		return nil, qos.ErrServerDeny.Errorf("the login was given up while it waited for its password check")
	}
	users, err := a.file.read()
	if err != nil {
		a.file.log.Error("logins are refused", "error", err)
		return nil, qos.ErrServerDeny.Errorf("the broker cannot read its password file")
	}
	entry, known := users.find(c.User, a.config.PartialNames)
	if !known {
		users.decoy(c.Password)
	}
	if !known || !entry.matches(c.Password) {
		return nil, qos.ErrAccessDenied.Errorf("the user %.80q is unknown or the password is wrong", c.User)
	}
	return a.identity(c.User, entry), nil
}

// Recall returns the present rights of a user who logged in before a restart,
// or nil if the user is no longer admitted.
func (a *Authenticator) Recall(user string, origin netip.Addr) *Identity {
	if a.file == nil {
		return openIdentity(user, origin)
	}
	if entry, known := a.file.last().find(user, a.config.PartialNames); known && entry.usable {
		return a.identity(user, entry)
	}
	return nil
}

func (a *Authenticator) identity(user string, e entry) *Identity {
	return &Identity{Principal: user, admin: slices.Contains(a.config.Roles[user], AdminRole), rights: e.rights}
}

func openIdentity(user string, origin netip.Addr) *Identity {
	return &Identity{Principal: user, admin: !origin.IsValid() || origin.Unmap().IsLoopback(), rights: allRights}
}
