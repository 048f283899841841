package auth

import (
	"reflect"
	"strings"

	"github.com/xbroker/xbroker/qos"
)

// Action is something that a client does to a topic.
type Action string

// The actions, named as in the password file.
const (
	Publish     Action = "publish"
	Subscribe   Action = "subscribe"
	UnSubscribe Action = "unSubscribe"
	Get         Action = "get"
	Erase       Action = "erase"
)

// Identity is a logged-in user with its rights. It never changes.
type Identity struct {
	Principal string
	admin     bool
	rights    rights
}

// Nobody returns an identity that may do nothing.
func Nobody(principal string) *Identity { return &Identity{Principal: principal} }

// Equal reports whether two identities may do the same.
func (id *Identity) Equal(other *Identity) bool { return reflect.DeepEqual(id, other) }

// IsAdmin reports whether the user has the [AdminRole].
func (id *Identity) IsAdmin() bool { return id.admin }

// May reports whether the user may do this to the topic with that key.
func (id *Identity) May(action Action, key *qos.Key) bool {
	return !id.reserved(action, key.OID) && id.rights.allowTopic(action, key)
}

// MayEver reports whether the user may do this to any topic at all.
func (id *Identity) MayEver(action Action) bool { return id.rights.allowSome(action) }

// reserved reports whether the action on this oid is for administrators only.
func (id *Identity) reserved(action Action, oid string) bool {
	switch {
	case id.admin || !strings.HasPrefix(oid, qos.SystemPrefix):
		return false
	case action == Publish:
		return oid != qos.RemotePropertiesOID
	case action == Erase:
		return true
	default:
		return action != UnSubscribe && oid == qos.DeadMessageOID
	}
}

// Scope tells which topics a query may reach.
type Scope func(*qos.Key) bool

// Scope returns the topics that the user may reach with this action and query,
// or false if the query as such is forbidden.
func (id *Identity) Scope(action Action, query qos.Query) (Scope, bool) {
	switch id.rights.judgeQuery(action, query) {
	case forbidden:
		return nil, false
	case granted:
		return func(key *qos.Key) bool { return !id.reserved(action, key.OID) }, true
	default:
		return func(key *qos.Key) bool { return id.May(action, key) }, true
	}
}

// Refusal returns the error for an action that the user may not take.
func (id *Identity) Refusal(action Action, target string) error {
	return qos.ErrNotAuthorized.Errorf("the user %q may not %s %.200q", id.Principal, action, target)
}
