package qos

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
	// Roles and Properties are for a session that is allowed. Of the fixed properties, these can be set:
	// [Principal], [Roles], [Country], [Language], [Latitude], [Longitude], and those that a client may propose.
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
