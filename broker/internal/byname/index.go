// Package byname finds sessions by their names and by their users.
package byname

import (
	"iter"

	"github.com/xbroker/xbroker/broker/internal/few"
	"github.com/xbroker/xbroker/qos"
)

// Index lists values under the names of sessions. The zero value is empty. It is not safe for concurrent use.
type Index[S comparable] struct {
	byUser map[string]*few.Map[int64, S]
}

// Get returns the value of a name.
func (x *Index[S]) Get(name qos.SessionName) (S, bool) {
	var none S
	sessions := x.byUser[name.Login]
	if sessions == nil {
		return none, false
	}
	s := sessions.Get(name.ID)
	return s, s != none
}

// OfUser yields the values of a user's sessions.
func (x *Index[S]) OfUser(login string) iter.Seq[S] {
	sessions := x.byUser[login]
	if sessions == nil {
		return func(func(S) bool) {}
	}
	return sessions.Values()
}

// CountOf returns how many sessions a user has.
func (x *Index[S]) CountOf(login string) int {
	sessions := x.byUser[login]
	if sessions == nil {
		return 0
	}
	return sessions.Len()
}

// Set lists a value under a name.
func (x *Index[S]) Set(name qos.SessionName, s S) {
	if x.byUser == nil {
		x.byUser = make(map[string]*few.Map[int64, S])
	}
	if x.byUser[name.Login] == nil {
		x.byUser[name.Login] = new(few.Map[int64, S])
	}
	x.byUser[name.Login].Set(name.ID, s)
}

// Delete takes a listed name off the list.
func (x *Index[S]) Delete(name qos.SessionName) {
	sessions := x.byUser[name.Login]
	sessions.Delete(name.ID)
	if sessions.Len() == 0 {
		delete(x.byUser, name.Login)
	}
}
