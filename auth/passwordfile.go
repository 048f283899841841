package auth

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"

	"github.com/tg123/go-htpasswd"

	"github.com/xbroker/xbroker/qos/xmltext"
)

// passwordFile is read at each login and parsed when its bytes have changed.
type passwordFile struct {
	path string
	log  *slog.Logger

	mu    sync.Mutex
	data  []byte
	users *users
}

type users struct {
	byName map[string]entry
	// sample is checked for unknown users, so that they take as long as known ones.
	sample entry
	// fault tells of the first line that cannot be used.
	fault error
}

// entry is a line of the file. A faulty line still names its user, who is then
// refused rather than passed on to a wildcard.
type entry struct {
	usable bool
	// hash is nil if any password will do.
	hash   htpasswd.EncodedPasswd
	rights rights
	// hashText tells whether the password is still the same.
	hashText string
}

// maxPasswordBytes bounds the work of SHA crypt, which grows with its square.
const maxPasswordBytes = 1024

func (e entry) matches(password string) bool {
	defer func() { _ = recover() }() // SHA crypt panics on a damaged round count: no match
	return e.usable && (e.hash == nil || len(password) <= maxPasswordBytes && e.hash.MatchesPassword(password))
}

func (f *passwordFile) read() (*users, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	data, err := os.ReadFile(f.path)
	if err != nil {
		return nil, fmt.Errorf("reading the password file: %w", err)
	}
	if f.users == nil || !bytes.Equal(data, f.data) {
		f.data, f.users = data, f.parse(xmltext.DecodeFile(data))
	}
	return f.users, nil
}

func (f *passwordFile) last() *users {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.users
}

func (f *passwordFile) parse(text string) *users {
	u := &users{byName: make(map[string]entry)}
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		name, rest, _ := strings.Cut(line, ":")
		hash, rightsText, _ := strings.Cut(rest, ":")
		name = strings.TrimSpace(name)
		e, err := parseEntry(strings.TrimSpace(hash), strings.TrimSpace(rightsText))
		if err != nil {
			f.log.Warn("a user of the password file cannot log in", "file", f.path, "line", i+1, "user", name, "error", err)
			u.fault = cmp.Or(u.fault, fmt.Errorf("%s, line %d: %w", f.path, i+1, err))
		}
		if e.hash != nil {
			u.sample = e
		}
		u.byName[name] = e
	}
	return u
}

func parseEntry(hashText, rightsText string) (entry, error) {
	hash, err := parseHash(hashText)
	if err != nil {
		return entry{}, err
	}
	r, err := parseRights(rightsText)
	return entry{usable: err == nil, hash: hash, rights: r, hashText: hashText}, err
}

var hashParsers = []htpasswd.PasswdParser{
	htpasswd.AcceptBcrypt, htpasswd.AcceptMd5, htpasswd.AcceptSha, htpasswd.AcceptCryptSha, acceptDESCrypt,
}

// parseHash never quotes the text, which may be a password that was not hashed.
func parseHash(text string) (htpasswd.EncodedPasswd, error) {
	if text == "" {
		return nil, nil
	}
	for _, parse := range hashParsers {
		if hash, err := parse(text); hash != nil && err == nil {
			return hash, nil
		}
	}
	return nil, errors.New("the second field is not a bcrypt, apr1, {SHA}, $5$, $6$ or DES crypt hash")
}

// find looks for the login itself, then the longest partial name, then "*".
func (u *users) find(login string, partial bool) (entry, bool) {
	if e, ok := u.byName[login]; ok {
		return e, true
	}
	for n := len(login) - 1; partial && n > 0; n-- {
		for _, part := range []string{login[:n], login[len(login)-n:]} {
			if e, ok := u.byName[part]; ok {
				return e, true
			}
		}
	}
	e, ok := u.byName["*"]
	return e, ok
}

func (u *users) decoy(password string) { u.sample.matches(password) }
