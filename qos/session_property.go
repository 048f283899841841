package qos

import (
	"slices"
	"strings"
)

// The fixed properties of a session. The broker sets them, except that a client
// may propose ClientType, GatewayType and GatewayID.
const (
	SessionID   = "$SessionId"
	Principal   = "$Principal"
	Roles       = "$Roles"
	StartTime   = "$StartTime"
	ServerName  = "$ServerName"
	Connector   = "$Connector"
	Transport   = "$Transport"
	ClientIP    = "$ClientIP"
	ClientType  = "$ClientType"
	Country     = "$Country"
	Language    = "$Language"
	Latitude    = "$Latitude"
	Longitude   = "$Longitude"
	GatewayType = "$GatewayType"
	GatewayID   = "$GatewayId"
)

// The client properties that the broker adds to a session event, a request, and the notice of a lost lock.
const (
	EventProperty     = "_event"
	ReasonProperty    = "_reason"
	RequestIDProperty = "_requestId"
	PathProperty      = "_path"
	LockProperty      = "_lock"
	SequenceProperty  = "_sequence"
)

// TellsOfSessions reports whether a topic has the events of the broker's sessions, or of the web's.
func TellsOfSessions(oid string) bool { return oid == SessionsOID || oid == HTTPSessionsOID }

var filterEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, `'`, `\'`)

// Escape returns a value as it must stand between the quotes of a session filter.
func Escape(value string) string { return filterEscapes.Replace(value) }

// Quote returns a value as a string of a session filter.
func Quote(value string) string { return `"` + Escape(value) + `"` }

// CutQuoted reads the string in single or double quotes that text starts with.
func CutQuoted(text string) (value, rest string, ok bool) {
	if text == "" || text[0] != '"' && text[0] != '\'' {
		return "", text, false
	}
	var unescaped []byte
	for i := 1; i < len(text); i++ {
		if text[i] == text[0] {
			return string(unescaped), text[i+1:], true
		} else if text[i] == '\\' && i+1 < len(text) && strings.IndexByte(`\"'`, text[i+1]) >= 0 {
			i++
		}
		unescaped = append(unescaped, text[i])
	}
	return "", text, false
}

// FormatRoles returns a set of roles as the property $Roles has it: quoted, sorted and parted by commas.
func FormatRoles(roles []string) string {
	quoted := slices.Compact(slices.Sorted(slices.Values(roles)))
	for i, role := range quoted {
		quoted[i] = Quote(role)
	}
	return strings.Join(quoted, ",")
}

// ParseRoles reads quoted roles that are parted by commas or blanks.
func ParseRoles(text string) (roles []string, err error) {
	const separators = ", \t\r\n"
	for rest := strings.TrimLeft(text, separators); rest != ""; rest = strings.TrimLeft(rest, separators) {
		role, after, ok := CutQuoted(rest)
		if !ok {
			return nil, ErrIllegalArgument.Errorf("%.80q is not a list of quoted roles", text)
		}
		roles, rest = append(roles, role), after
	}
	return roles, nil
}

// AuthenticatePath is the request path whose handlers decide on logins.
const AuthenticatePath = SystemPrefix + "/authenticate"

// Applicant is the JSON content of a request on [AuthenticatePath].
type Applicant struct {
	// Principal is empty for an anonymous login.
	Principal string `json:"principal"`
	Password  string `json:"password"`
	// Properties are those that the broker knows so far, and Proposed the client's wishes.
	Properties map[string]string `json:"properties"`
	Proposed   map[string]string `json:"proposed"`
}

// Decision is the JSON response to an [Applicant].
type Decision struct {
	Verdict Verdict `json:"verdict"`
	// Roles and Properties are for a session that is allowed.
	Roles      []string          `json:"roles,omitempty"`
	Properties map[string]string `json:"properties,omitempty"`
}

// Verdict is what an authenticator says of a login. Anything unknown abstains.
type Verdict string

// The verdicts.
const (
	Allow   Verdict = "allow"
	Deny    Verdict = "deny"
	Abstain Verdict = "abstain"
)

// LockScope says what releases a lock, besides its owner.
type LockScope string

// The scopes.
const (
	SessionScope    LockScope = "session"    // the end of the session
	ConnectionScope LockScope = "connection" // the loss of its connection too
)
