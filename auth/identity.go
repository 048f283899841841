package auth

import (
	"reflect"
	"slices"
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

func (a Action) permission() Permission {
	switch a {
	case Publish:
		return UpdateTopic
	case Erase:
		return ModifyTopic
	default:
		return ReadTopic
	}
}

// Source is the link of the chain that has admitted a session. The values are stored.
type Source string

// The sources.
const (
	FromFile    Source = "file"
	FromControl Source = "control"
	Anonymous   Source = "anonymous"
	// Unchecked is the source without a password file.
	Unchecked Source = "unchecked"
)

// Identity is a logged-in user with its rights. It never changes.
type Identity struct {
	// Principal is empty for an anonymous session.
	Principal string
	// Roles is sorted.
	Roles  []string
	Source Source

	// granted has the roles that have permissions, and anywhere is their sum over all paths.
	granted  []Role
	anywhere Permission
	// column is the third field of the password file, as a role of this user alone.
	column rights
	// topicRoles is set if the roles grant topics, beyond the column.
	topicRoles bool
}

// Nobody returns an identity that may do nothing.
func Nobody(principal string) *Identity { return &Identity{Principal: principal} }

// IsSignedOut reports whether the identity has neither rights nor a user.
func (id *Identity) IsSignedOut() bool { return id.Source == "" && id.Principal == "" }

// Equal reports whether two identities may do the same.
func (id *Identity) Equal(other *Identity) bool { return reflect.DeepEqual(id, other) }

// IsAdmin reports whether the user may run administrative commands.
func (id *Identity) IsAdmin() bool { return id.Has(Administer) }

// IsUnrestricted reports whether the user is an administrator from whom no topic is kept.
func (id *Identity) IsUnrestricted() bool {
	return id.IsAdmin() && !id.topicRoles && reflect.DeepEqual(id.column, allRights)
}

// Has reports whether the user has a permission, for any path at all.
func (id *Identity) Has(p Permission) bool { return id.anywhere&p != 0 }

// Can reports whether one of the user's roles has a permission for a path.
func (id *Identity) Can(p Permission, path string) bool {
	return id.Has(p) && slices.ContainsFunc(id.granted, func(r Role) bool { return r.on(path)&p != 0 })
}

// Require returns the refusal unless the user has a permission. The path is "" for one that takes none.
func (id *Identity) Require(p Permission, path string) error {
	switch {
	case id.Can(p, path):
		return nil
	case p < ReadTopic:
		return qos.ErrNotAuthorized.Errorf("the user %q needs the permission %s", id.Principal, p)
	default:
		return qos.ErrNotAuthorized.Errorf("the user %q needs the permission %s for %.200q", id.Principal, p, path)
	}
}

// May reports whether the user may do this to the topic with that key.
func (id *Identity) May(action Action, key *qos.Key) bool {
	allowed := id.column.allowTopic(action, key)
	switch {
	case action == Subscribe && qos.TellsOfSessions(key.OID):
		return id.Has(ViewSession)
	case id.reserved(action, key.OID):
		return false
	case !id.topicRoles:
		return allowed
	case id.column.except: // it names what is forbidden, whatever the roles say
		return allowed && (action == UnSubscribe || id.Can(action.permission(), key.OID))
	default:
		return allowed || action == UnSubscribe || id.Can(action.permission(), key.OID)
	}
}

// reserved reports whether the action on this oid is for administrators only.
func (id *Identity) reserved(action Action, oid string) bool {
	switch {
	case !strings.HasPrefix(oid, qos.SystemPrefix) || id.IsAdmin():
		return false
	case action == Publish:
		return oid != qos.RemotePropertiesOID
	case action == Erase:
		return true
	default:
		return action != UnSubscribe && (oid == qos.DeadMessageOID || qos.TellsOfSessions(oid) && !id.Has(ViewSession))
	}
}

// Scope tells which topics a query may reach.
type Scope func(*qos.Key) bool

// Scope returns the topics that the user may reach with this action and query,
// or false if the query as such is forbidden.
func (id *Identity) Scope(action Action, query qos.Query) (Scope, bool) {
	verdict := id.column.judgeQuery(action, query)
	aboutSessions := query.Type == qos.Exact && qos.TellsOfSessions(query.Text)
	switch byRole := id.topicRoles && (action == UnSubscribe || id.Has(action.permission())); {
	case aboutSessions && action == UnSubscribe:
		return func(*qos.Key) bool { return true }, true
	case aboutSessions:
	case verdict == granted:
		return func(key *qos.Key) bool { return !id.reserved(action, key.OID) }, true
	case verdict == forbidden && (!byRole || id.column.except), id.topicRoles && !byRole && id.column.except:
		return nil, false
	}
	return func(key *qos.Key) bool { return id.May(action, key) }, true
}

// Refusal returns the error for an action that the user may not take.
func (id *Identity) Refusal(action Action, target string) error {
	return qos.ErrNotAuthorized.Errorf("the user %q may not %s %.200q", id.Principal, action, target)
}
