// Package session finds sessions by secret and by name.
package session

import (
	"crypto/rand"
	"crypto/sha256"
	"iter"
	"maps"
	"sync"

	"github.com/xbroker/xbroker/broker/internal/few"
	"github.com/xbroker/xbroker/qos"
)

// Hash is all that is kept of a secret on disk. Looking sessions up by it also
// keeps the time of a look-up from telling anything of the secret.
type Hash [sha256.Size]byte

// NewSecret returns 130 random bits in letters and digits.
func NewSecret() string { return rand.Text() }

// HashOf returns the hash of a secret.
func HashOf(secret string) Hash { return sha256.Sum256([]byte(secret)) }

// Directory lists the live sessions. [Directory.BySecret] may be called at any
// time; the caller serialises changes with all other calls.
type Directory[S comparable] struct {
	bySecret sync.Map
	byUser   map[string]*few.Map[int64, S]
	lastID   int64
}

// BySecret returns the session with that secret.
func (d *Directory[S]) BySecret(secret string) (s S, ok bool) {
	found, _ := d.bySecret.Load(HashOf(secret))
	s, ok = found.(S)
	return s, ok
}

// ByName returns the session of that name.
func (d *Directory[S]) ByName(name qos.SessionName) (S, bool) {
	var none S
	sessions := d.byUser[name.Login]
	if sessions == nil {
		return none, false
	}
	s := sessions.Get(name.ID)
	return s, s != none
}

// OfUser yields a user's sessions.
func (d *Directory[S]) OfUser(login string) iter.Seq[S] {
	sessions := d.byUser[login]
	if sessions == nil {
		return func(func(S) bool) {}
	}
	return sessions.Values()
}

// CountOf returns how many sessions a user has.
func (d *Directory[S]) CountOf(login string) int {
	sessions := d.byUser[login]
	if sessions == nil {
		return 0
	}
	return sessions.Len()
}

// Users yields the users who have a session.
func (d *Directory[S]) Users() iter.Seq[string] { return maps.Keys(d.byUser) }

// NextID returns a negative id that no session of this run has had.
func (d *Directory[S]) NextID() int64 {
	d.lastID--
	return d.lastID
}

// Add lists a session under a name that is free.
func (d *Directory[S]) Add(name qos.SessionName, s S) {
	if d.byUser == nil {
		d.byUser = make(map[string]*few.Map[int64, S])
	}
	if d.byUser[name.Login] == nil {
		d.byUser[name.Login] = new(few.Map[int64, S])
	}
	d.byUser[name.Login].Set(name.ID, s)
	d.lastID = min(d.lastID, name.ID)
}

// Remove takes a listed name off the list.
func (d *Directory[S]) Remove(name qos.SessionName) {
	sessions := d.byUser[name.Login]
	sessions.Delete(name.ID)
	if sessions.Len() == 0 {
		delete(d.byUser, name.Login)
	}
}

// Admit lets a secret find its session.
func (d *Directory[S]) Admit(secret Hash, s S) { d.bySecret.Store(secret, s) }

// Revoke undoes Admit.
func (d *Directory[S]) Revoke(secret Hash) { d.bySecret.Delete(secret) }
